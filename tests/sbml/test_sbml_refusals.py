"""Files as people save them, files past the limits, and what is refused by name."""

import re
import socket
import sys
from pathlib import Path

import pytest
from sbml_files import SIR, from_text, read, sbml

import fracframe as ff

TEXT = sbml(**SIR).replace("<model>", '<model name="Montréal">')
LAW = "<ci> gamma </ci>"
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("UTF-8", "UTF-16").encode(),
        TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        ("\n " + TEXT.replace("\n", "\r\n")).encode(),
        TEXT.partition("\n")[2].encode(),
    ],
    ids=range(6),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    Path("saved.SBML").write_bytes(content)
    assert ff.get_model("saved.SBML") == from_text(TEXT)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rules": {"0": "S + I + R - N"}}, r"algebraic rule, 0 = S \+ I \+ R - N"),
        ({"rules": {"!": "I < 100"}}, "constraint.* I < 100"),
        ({"rules": {"S'": "1"}}, "Both a rule and a reaction change S"),
        ({"rules": {"beta": "N", "N": "beta"}}, "depends on itself"),
        ({"rules": {"beta": "delay(I, S)"}}, "beta has a lag that depends on S"),
        ({"rules": {"beta": "rateOf(N)", "N": "S + I"}}, "rateOf needs the rate of N"),
        ({"rules": {"beta": "kappa"}}, "rule for beta: 'kappa' is the id of no quantity"),
        ({"rules": {"beta": "f(1)"}, "functions": {"f": "lambda(x, f(x))"}}, "f calls itself"),
        ({"rules": {"beta": "normal(0, 1)"}}, "normal"),
        ({"reactions": {"S -> I": None}}, "J0 has no kinetic law"),
        ({"compartments": {"c": None}}, "no value, size or kinetic law for c"),
        ({"parameters": SIR["parameters"] | {"N": float("inf")}}, "N has INF or NaN"),
    ],
)
def test_constructs_are_refused_by_name(parts, message):
    with pytest.raises(ff.InputError, match=f"(?s)model.xml: .*{message}"):
        read(**SIR | parts)


def test_faults_in_a_diagram_do_not_matter():
    space = "http://www.sbml.org/sbml/level3/version1/{0}/version1".format
    layout, render = (f'xmlns:{x}="{space(x)}" {x}:required="false"' for x in ("layout", "render"))
    older = sbml(**SIR, level=(2, 4))
    assert from_text(older.replace("<sbml ", f"<sbml {layout} ")) == from_text(older)
    styles = (
        "<layout:listOfLayouts><render:listOfGlobalRenderInformation>"
        "<render:globalRenderInformation/>"
        "</render:listOfGlobalRenderInformation></layout:listOfLayouts>"
    )
    newer = sbml(**SIR, level=(3, 1))
    drawn = newer.replace("<sbml ", f"<sbml {layout} {render} ")
    assert from_text(drawn.replace("<model>", f"<model>{styles}")) == from_text(newer)


def test_a_fast_reaction_is_refused():
    with pytest.raises(ff.InputError, match="reaction J0: It is marked as fast"):
        from_text(sbml(**SIR, level=(3, 1)).replace('fast="false"', 'fast="true"'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LAW, "<cn> 0,1 </cn>", "'0,1' is no number"),
        (LAW, '<cn type="integer"> 1.5 </cn>', "'1.5' is no number"),
        (LAW, '<cn type="integer" base="2"> 11 </cn>', "base other than 10"),
        (LAW, '<cn type="integer"> 99999999999 </cn>', "not valid SBML"),
        (LAW, "<apply><sum/><cn>1</cn></apply>", "not valid SBML"),
        ('value="0.4"', 'value="0,4"', "not valid SBML"),
        ('id="gamma"', 'id="beta"', "'beta' is used twice"),
        ("</sbml>", "", "not valid XML"),
        ("sbml", "html", "not SBML"),
        ("</model>", f"<comp:listOfSubmodels {COMP}/></model>", "package 'comp'"),
        (LAW, "<apply><abs/>" * 500 + LAW + "</apply>" * 500, "deeper than the limit of 400"),
        (LAW, "<apply><abs/>" * 100 + LAW + "</apply>" * 100, "J1.* deeper than the limit of 64"),
        (LAW, LAW * 20_000, "limit of 10,000 terms"),
        (LAW, LAW + " " * 2**23, "limit of 8 MiB"),
        (LAW, "<a/>" * 300_000, "elements, which passes the limit of 300,000"),
    ],
    ids=range(15),
)
def test_faulty_and_oversized_files_are_refused(old, new, message):
    with pytest.raises(ff.InputError, match=message):
        from_text(TEXT.replace(old, new))


def test_functions_cannot_multiply_a_formula_without_end():
    functions = {"f0": "lambda(x, x*x + 1)"}
    functions |= {f"f{k + 1}": f"lambda(x, f{k}(f{k}(x)))" for k in range(30)}
    with pytest.raises(ff.InputError, match="passes the limit"):
        read(**SIR, functions=functions, rules={"beta": "f30(I)"})


@pytest.mark.parametrize("place", ["file", "server"])
def test_nothing_that_the_file_refers_to_is_fetched(place):
    Path("other.txt").write_text("0.123456")
    with socket.create_server(("127.0.0.1", 0)) as server:
        served = f"http://127.0.0.1:{server.getsockname()[1]}/other.txt"
        address = served if place == "server" else Path("other.txt").resolve().as_uri()
        entity = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{address}">]><sbml '
        include = f'<include xmlns="http://www.w3.org/2001/XInclude" href="{address}"/>'
        external = f'<comp:externalModelDefinition {COMP} comp:id="m" comp:source="{address}"/>'
        for text in (
            TEXT.replace("<sbml ", entity).replace(LAW, "<cn>&x;</cn>"),
            TEXT.replace("<sbml ", f'<!DOCTYPE sbml SYSTEM "{address}"><sbml '),
            TEXT.replace(LAW, include),
            TEXT.replace("</sbml>", f"{external}</sbml>"),
        ):
            with pytest.raises(ff.InputError, match=r"never read|does not read"):
                from_text(text)
        harmless = re.sub("(<model .*>)", rf"\1<annotation>{include}</annotation>", TEXT)
        assert from_text(harmless) == from_text(TEXT)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_an_annotation_cannot_name_a_file():
    Path("sizes.csv").write_text("age,N\na,1\nb,2\n")
    model = ff.Model(groups={"age": ["a", "b"]}, states={"S[age]": [3, 4]}, equations={"S[age]": 0})
    model.save("model.xml")
    text = Path("model.xml").read_text().replace("[3.0, 4.0]", '{"file": "sizes.csv"}')
    with pytest.raises(ff.InputError, match="cannot refer to the file"):
        from_text(text)


def test_without_the_extra_the_message_has_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ff.InputError, match=r"pip install 'fracframe\[sbml\]'"):
        from_text(TEXT)
