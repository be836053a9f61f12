"""Fuzz one reader with atheris: run.py formula|model|table|archive SECONDS [FOLDER]

The first input of each kind of fault is kept in FOLDER/faults, with its traceback.
"""

import subprocess
import sys
import traceback
from pathlib import Path

LONGEST_INPUT = 6000
SECONDS_AN_INPUT = 20


def fuzz(name: str, seconds: str, folder: Path) -> None:
    import atheris

    # Imports inside functions are instrumented too, so the block holds the whole run.
    with atheris.instrument_imports(include=["fracframe", "tomllib"], enable_loader_override=False):
        from fuzz_targets import TARGETS

        target = TARGETS[name]

        def attempt(content: bytes) -> None:
            try:
                target.survives(content, folder)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "fracframe" in Path(frame.filename).parts]
                last = (ours or frames)[-1]
                kind = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
                if not (path := folder / "faults" / kind).exists():
                    path.write_bytes(content)
                    path.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")

        for number, seed in enumerate(target.seeds()):
            (folder / f"corpus/seed-{number}").write_bytes(seed)
            attempt(seed)
        flags = {
            "max_total_time": seconds,
            "max_len": LONGEST_INPUT,
            "timeout": SECONDS_AN_INPUT,
            "artifact_prefix": f"{folder}/faults/",
            "dict": Path(__file__).with_name("words.dict"),
            "verbosity": 0,
            "print_final_stats": 1,
        }
        options = [f"-{flag}={value}" for flag, value in flags.items()]
        atheris.Setup([sys.argv[0], str(folder / "corpus"), *options], attempt)
        atheris.Fuzz()


def main(name: str, seconds: str, place: str = "build/fuzz", role: str = "parent") -> None:
    folder = Path(place, name)
    if role == "child":  # libFuzzer ends the process that it runs in
        return fuzz(name, seconds, folder)
    for part in ("corpus", "faults"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for old in (folder / "faults").iterdir():  # tried again, and found again unless mended
        old.unlink() if old.suffix == ".txt" else old.replace(folder / "corpus" / old.name)
    status = subprocess.call([sys.executable, __file__, name, seconds, place, "child"])
    faults = sorted(map(str, (folder / "faults").iterdir()))
    sys.exit("\n".join(["Faults:", *faults]) if faults else status)


if __name__ == "__main__":
    main(*sys.argv[1:])
