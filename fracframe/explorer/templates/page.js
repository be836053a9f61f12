// Carries each control's name and text to Python, and puts the replies in place. Python decides all.
(() => {
  "use strict";
  const waiting = new Map(); // only the latest text of each control is ever sent
  const body = document.body;
  let bridge = null;
  let asked = 0;
  let busy = false;
  let typing = null;

  function send(name, text) {
    waiting.delete(name);
    waiting.set(name, text);
    flush();
  }

  function flush(evenIfEmpty = false) {
    if (bridge === null || busy || !(waiting.size || evenIfEmpty)) return;
    busy = true;
    body.classList.add("busy");
    const changes = [...waiting];
    waiting.clear();
    bridge.request = JSON.stringify({ number: ++asked, changes });
  }

  function receive() {
    const reply = JSON.parse(bridge.reply);
    if (reply.curves) draw(reply.curves);
    const focused = document.activeElement;
    for (const [id, html] of Object.entries(reply.html ?? {})) {
      document.getElementById(id).innerHTML = html;
    }
    const controls = [...document.querySelectorAll("input[name], select[name]")];
    for (const control of controls) {
      const value = reply.values?.[control.name];
      if (value && !waiting.has(control.name) && control !== typing) show(control, ...value);
    }
    if (!focused.isConnected) {
      controls.find((one) => one.name === focused.name && one.type === focused.type)?.focus();
    }
    if (reply.file) save(reply.file);
    body.classList.toggle("thinking", reply.thinking);
    if (reply.answers === asked) {
      busy = false;
      body.classList.remove("busy");
      flush();
    }
  }

  function show(control, text, changed) {
    if (control.type === "checkbox") control.checked = text !== "";
    else if (control.type === "radio") control.checked = text === control.value;
    else if (control.type === "range") slide(control, text);
    else if (control.value !== text) control.value = text;
    control.closest(".row")?.classList.toggle("changed", changed);
  }

  function slide(slider, text) {
    const value = Number(text);
    if (text !== "" && Number.isFinite(value) && Number(slider.value) !== value) {
      // A typed value stretches its slider, until another is typed or the first comes back.
      slider.ends ??= [Number(slider.min), Number(slider.max)];
      if (slider !== document.activeElement) {
        slider.min = Math.min(slider.ends[0], value);
        slider.max = Math.max(slider.ends[1], value);
      }
      slider.value = text;
    }
    slider.classList.toggle("unset", text === "");
    fill(slider);
  }

  function fill(slider) {
    const share = `${(100 * (slider.value - slider.min)) / (slider.max - slider.min)}%`;
    if (slider.style.getPropertyValue("--share") !== share) slider.style.setProperty("--share", share);
  }

  function decoded(content) {
    const letters = atob(content);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    return bytes.buffer;
  }

  function draw({ source, columns, content }) {
    const numbers = new Float64Array(decoded(content));
    const size = numbers.length / columns.length;
    const data = columns.map((name, i) => [name, numbers.slice(i * size, (i + 1) * size)]);
    bridge.document.get_model_by_id(source).data = Object.fromEntries(data);
  }

  function save({ name, content }) {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([decoded(content)]));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  function upload(file) {
    const limit = Number(body.dataset.largestUpload);
    if (file.size > limit) return send("too-large", file.name);
    const reader = new FileReader();
    reader.onload = () => send(`upload:${file.name}`, reader.result.split(",")[1] ?? "");
    reader.readAsDataURL(file);
  }

  document.addEventListener("input", ({ target }) => {
    if (target.id === "find") {
      const word = target.value.toLowerCase();
      for (const row of document.querySelectorAll("#parameters .row")) {
        row.hidden = !row.dataset.words.toLowerCase().includes(word);
      }
    } else if (target.type === "text") {
      typing = target;
    } else if (target.name && target.type !== "file") {
      if (target.type === "range") fill(target);
      send(target.name, target.type === "checkbox" && !target.checked ? "" : target.value);
    }
  });

  document.addEventListener("change", ({ target }) => {
    if (target.type === "text") {
      typing = null;
      send(target.name, target.value);
    } else if (target.type === "file" && target.files.length) {
      upload(target.files[0]);
      target.value = "";
    }
  });

  document.addEventListener("focusout", () => { typing = null; });

  document.addEventListener("click", ({ target }) => {
    const button = target.closest("button[name]");
    if (button) send(button.name, button.value);
    if (!target.closest(".menu summary")) document.querySelector(".menu")?.removeAttribute("open");
  });

  (function connect() {
    const page = window.Bokeh?.documents[0];
    if (!page?.is_idle) return setTimeout(connect, 10);
    bridge = page.get_model_by_name("bridge");
    bridge.properties.reply.change.connect(receive);
    page.on_event("connection_lost", () => { document.getElementById("stopped").hidden = false; });
    flush(true);
  })();
})();
