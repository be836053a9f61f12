"""Formulas and text as a journal sets them."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import fracframe as ff
from fracframe.formulas.parser import parse
from fracframe.views.notation import LATEX, MATHML

NAMES = ("S", "I", "Ŝ", "β'", "tau", "alpha", "mu_h", "t")
SET = {
    "β'*Ŝ*I(t - tau)": r"\beta'\,\hat{S}\,I\left(t - \tau\right)",
    "exp(-mu_h*tau)": r"{\mathrm{e}}^{-\mu_{h}\,\tau}",
    "1/Gamma(alpha)": r"\frac{1}{\Gamma\left(\alpha\right)}",
    "mittag_leffler(alpha, -t)": r"E_{\alpha}\left(-t\right)",
    "sqrt(abs(S))*2": r"\sqrt{\left|S\right|} \cdot 2",
}


@pytest.mark.parametrize("formula", SET)
def test_delays_primes_accents_and_special_functions(formula):
    tree = parse(formula, NAMES, delays={})
    assert LATEX.write(tree) == SET[formula]
    markup = MATHML.write(tree).replace("&", "")
    assert "tau" not in "".join(ElementTree.fromstring(f"<math>{markup}</math>").itertext())


def test_only_tall_brackets_are_drawn():
    short, tall = (MATHML.write(parse(text, NAMES)) for text in ("S*(1 - I)", "S*(1 - I/S)"))
    assert ("round" in short, "round" in tall) == (False, True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_latex_compiles_with_any_description():
    text = "R₀ ≥ 1, 10⁻² µg at 20 °C, Łódź ą ð 中 ½ “x” [y] *100% & \\input{z} #_^~ 😀"
    model = ff.Model(
        groups={"age": ["0-4", "75+"]},
        order="alpha",
        states={"S[age]": {"value": 1, "description": text}, "I": 1, "Ŝ": 1, "größe": 1},
        parameters={**dict.fromkeys(NAMES[3:-1], 1), "ж_1": {"value": "1e-9*tau", "unit": text}},
        history={"I": "exp(t)"},
        equations={
            "I": "-I(t - tau)",
            "Ŝ": " + ".join(SET),
            "größe": "where(I > 1, floor(I), 0)^2",
        },
        flows={"S[age] -> S[age + 1]": "S[age]*sum(S[j] for j in age if j != age)"},
        transfers=[{"when": "I >= 2", "flow": "I -> Ŝ", "amount": "I/2"}],
    )
    body = ff.latex(model) + ff.latex("malaria-covid")
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    Path("a.tex").write_text(f"{head}\n{body}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "a.tex"]
    done = subprocess.run(command, capture_output=True, timeout=100, check=False)
    assert done.returncode == 0, done.stdout.decode("latin-1")[-1000:]
