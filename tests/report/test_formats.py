import csv
import io
import re
import shutil
import subprocess

import pytest

from lddisc.report.formats import as_csv, as_latex, as_markdown, table_files
from lddisc.report.tables import gather


def test_a_table_over_trials_in_each_format():
    (table,) = gather([{"tables": {"kernel_errors": {"energy": {"error": x}}}} for x in (1e-3, 2e-3, 6e-3)])
    files = table_files(table)
    assert "| energy | 0.0030 ± 0.0026 |" in files["md"]
    assert r"energy & 0.0030 $\pm$ 0.0026 \\" in files["tex"]
    (row,) = csv.DictReader(io.StringIO(files["csv"]))
    assert (float(row["mean"]), float(row["deviation"]), row["trials"]) == (
        pytest.approx(3e-3),
        pytest.approx(7e-6**0.5),
        "3",
    )


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", "  =1", "\r=1"])
def test_no_cell_of_a_csv_is_a_formula_but_numbers_keep_their_sign(name):
    ((text, value),) = csv.reader(io.StringIO(as_csv([(name, -1.5)])))
    assert (text[0], text[1:].strip(), value) == ("'", name.strip(), "-1.5")


def test_a_csv_cell_cannot_start_another():
    assert as_csv([('a,"b"', "c;=1", "d\n=2", None)]) == '"a,""b""","c;=1","d =2",\n'


def test_latex_prints_commands_as_text():
    row = as_latex([["", "a"], ["[1] \\input{x} ^^5c", "50% & $_#~\nb"]]).splitlines()[4]
    assert row == (
        r"{[}1{]} \textbackslash{}input\{x\} \textasciicircum{}\textasciicircum{}5c"
        r" & 50\% \& \$\_\#\textasciitilde{} b \\"
    )


@pytest.mark.parametrize(
    ("name", "text", "needs_engine"),
    [
        ("α by Ω2", r"$\alpha$ by $\Omega$2", False),
        ("gro\u0308ße", "größe", False),
        ("рыба", "рыба", True),
        ("ψάρι", "ψάρι", True),
        ("gęś", "gęś", True),
        ("鳥", "鳥", True),
    ],
)
def test_latex_names_the_engine_where_pdflatex_lacks_a_letter(name, text, needs_engine):
    table = as_latex([["", "a"], [name, "1"]])
    assert f"\n{text} & 1" in table
    assert table.startswith("% Compile with lualatex or xelatex") == needs_engine


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_every_letter_for_which_no_engine_is_named(tmp_path):
    letters = [chr(k) for k in range(0x2200) if not as_latex([[chr(k)]]).startswith("%")]
    assert {"é", "ł", "α", "±"} < set(letters)
    tables = "\n".join(as_latex([[f"x{letter}x"]]) for letter in letters)
    document = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "all.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, re.findall(rb"^!.*", done.stdout, re.M)


def test_markdown_prints_markup_as_text():
    row = as_markdown([["", "a"], ["<b>|*x* _y_ ![a](b) `c` $d$\n", "PI_1 [0, T]"]]).splitlines()[2]
    assert row == r"| &lt;b&gt;\|\*x\* \_y\_ ![a]\(b) \`c\` \$d\$  | PI_1 [0, T] |"
