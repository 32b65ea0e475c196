import pytest
from small_study import SIZE, rows

from jaxpso import studies

pytestmark = pytest.mark.xdist_group("studies")


def test_labels_stay_text(tmp_path):
    labels = ["<script>alert(1)</script>", r"=1+1 $\oops{ 50% a_b|c", "../../up"]
    results = studies.compare(dict.fromkeys(labels, "pso"), {"{{7*7}} & co": "sphere"}, out=tmp_path / "in", **SIZE)
    page, latex = ((tmp_path / "in" / name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    assert list(results.methods) == labels and [path.name for path in tmp_path.iterdir()] == ["in"]
    assert "<script" not in page and "&lt;script&gt;" in page and "{{7*7}} &amp; co" in page
    assert r"=1+1 \$\textbackslash{}oops\{ 50\% a\_b\textbar{}c" in latex
    assert {row["method"] for row in rows(tmp_path / "in")} == {labels[0], "'" + labels[1], labels[2]}


def test_the_report_is_self_contained_and_can_be_made_again(folder):
    page = (folder / "report.html").read_text("utf-8")
    (folder / "report.html").unlink()
    assert studies.report(folder).read_text("utf-8") == page
    assert page.count('src="data:image/png') == page.count("src=") == 3 and "http" not in page.split("base64")[0]
