// Spares Bokeh two chores that change nothing here, and that took half of each repaint.
// With a Bokeh that is laid out otherwise, the page is the same but slower.
try {
  // It writes each axis's style sheet anew, and so the browser styles the axis anew.
  const sheets = Bokeh.require("core/dom").InlineStyleSheet.prototype;
  const replace = sheets.replace;
  sheets.replace = function (css, styles) {
    if (styles != null || css !== this.css) replace.call(this, css, styles);
  };
  // It asks the browser for a CSS variable before each stroke and label. This page sets none.
  Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => "";
} catch (error) {
  console.warn(error);
}
