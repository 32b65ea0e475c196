"""The examples, the manual's code and the docstrings' examples run, and the reference is complete."""

import doctest
import importlib
import inspect
import math
import os
import re
import runpy
import shlex
import shutil
import tomllib
import typing
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import ROOT

import jaxpso
from jaxpso.cli.parser import parse_arguments
from jaxpso.studies import analysis, plots, statistics


def every_fit_is_as_good_as_scipys(found):
    times = np.asarray(found["times"], float)

    def least_misfit(curve, start):
        bounds = found["box"].lower, found["box"].upper
        fit = scipy.optimize.least_squares(lambda p: p[0] * np.exp(-p[1] * times) - curve, start, bounds=bounds)
        return np.mean(fit.fun**2)

    least = list(map(least_misfit, np.asarray(found["curves"]), np.asarray(found["truth"], float)))
    return np.allclose(found["result"].fun, least, rtol=1e-4, atol=0)


OUTCOMES = {
    "fit_ode": lambda found: np.allclose(jax.tree.leaves(found["result"].x), jax.tree.leaves(found["truth"]), rtol=0.1),
    "many_fits": every_fit_is_as_good_as_scipys,
    "pressure_vessel": lambda found: 6059.71 < found["best"].fun < 6059.72 and found["best"].success,
    "controller": lambda found: np.cos(found["angles"][-10:]).min() > 0.98,
    "sweep": lambda found: 10 * found["medians"].min() < found["medians"].max(),
    "evosax_baseline": lambda found: found["results"].medians()[0, 1] < 1e-6,
    "choose_features": lambda found: found["accuracy"] > 0.9 and found["result"].x.sum() <= 6,
    "tune_model": lambda found: found["accuracy"] > 0.95 and found["result"].fun < 0.025,
    # The least volume times stress is 400, at a depth of 2 m.
    "two_bar_truss": lambda found: 3.999 < found["values"][0, 0] < 4.1 and found["values"][:, 1].max() <= 100.001,
    "train_policy": lambda found: np.mean(found["trials"][:, -1] > 0.95) > 0.8,
    "track_target": lambda found: 30 * found["fresh_misses"].mean() < found["stale_misses"].mean(),
    "learn_penalty": lambda found: found["path"][-1][1] < 1.15 * found["errors"].min() < 0.1 * found["path"][0][1],
    "state_machines": lambda found: len(set(found["states"].tolist())) > 2 and 0.1 < found["repelling"].mean() < 0.5,
    "tune_method": lambda found: 3 * np.median(found["errors"]["tuned"]) < np.median(found["errors"]["usual"]),
    "learn_controller": lambda found: (
        1.5 * found["curves"]["learned"][-1] < min(found["curves"][name][-1] for name in ("pso", "untrained"))
    ),
    "neuroevolution": lambda found: (
        found["after"] > found["before"] + 0.2 and -found["state"].best_value < found["after"] + 0.1
    ),
    "own_method": lambda found: np.median(found["result"].fun) < 1e-6,
}


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
# What a page's prose says that its code finds.
CLAIMS = {
    "compare-variants": lambda found, _: found["test"].p < 0.01 and found["test"].leads == -1,
    "write-a-method": lambda _, printed: "Mean error against islands" in printed and "| + / = / - |" in printed,
    "inside-jax": lambda found, printed: "\n2.0\n" in printed and abs(found["found"] - found["rates"]).max() < 0.05,
    "your-function": lambda _, printed: all(one in printed for one in ("264.35", "9.64", "converged", "aluminium")),
    "jax": lambda found, _: abs(found["found"] - found["centres"]).max() < 0.05 and found["state"].best_value < 0.01,
    "guide": lambda _, printed: "stopped the run True" in printed and "[5000. 5000.]" in printed,
}


@pytest.fixture
def pictures(as_a_user):
    """`scripts/manual --pictures` keeps those that the manual shows."""
    yield
    shown = "".join(page.read_text("utf-8") for page in PAGES)
    for picture in Path().glob("*.png") if "KEEP_PICTURES" in os.environ else ():
        if f"pictures/{picture.name}" in shown:
            shutil.copy(picture, os.environ["KEEP_PICTURES"])


def on_any_worker(name, case):
    """These share few programs, and are too long for one worker."""
    return pytest.param(case, id=name, marks=pytest.mark.xdist_group(name))


@pytest.mark.parametrize("stem", [on_any_worker(path.stem, path.stem) for path in sorted(ROOT.glob("examples/*.py"))])
def test_example(stem, pictures):
    assert OUTCOMES[stem](runpy.run_path(str(ROOT / "examples" / f"{stem}.py"), run_name="__main__"))
    assert Path(f"{stem}.png").stat().st_size > 5000
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert f"{stem}.png" in gallery
    assert f"{{literalinclude}} ../examples/{stem}.py" in gallery


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def pages_with(language):
    pages = [one for one in PAGES if blocks(one, language)]
    return pytest.mark.parametrize("page", [on_any_worker(one.stem, one) for one in pages])


@pages_with("python")
def test_python_blocks(page, pictures, capsys):
    namespace = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    printed = capsys.readouterr().out
    assert CLAIMS[page.stem](namespace, printed) if page.stem in CLAIMS else printed, printed


@pages_with("sh")
def test_shell_blocks(page, command):
    """A command runs, unless it takes hours or several hosts. It is then planned or parsed."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    for words in filter(None, (shlex.split(line, comments=True) for line in lines)):
        line = " ".join(words)
        if "--distributed" in line:
            assert parse_arguments(line.partition("jaxpso ")[2].split()).distributed is not None
        elif words[0] == "jaxpso":
            assert command(line.removeprefix("jaxpso ") + " --dry-run" * (words[1] == "reproduce"))
        elif words[0] == "pip":
            assert set(re.findall(r"\w+", words[2])) <= extras.keys()
        elif words[0] == "export":
            assert {word.partition("=")[0].lower() for word in words[1:]} <= jax.config.values.keys()
        else:
            assert (ROOT / words[words[0] == "python"]).is_file()


@pages_with("toml")
def test_study_files(page, command):
    Path("mine.py").write_text("import jaxpso\nMine = jaxpso.pso()\n")
    Path("model.py").write_text(
        "def loss(x): return x @ x\ndef limits(x): return x[0]\ndef error(x): return x['rate']\n"
    )
    for block in blocks(page, "toml"):
        Path("study.toml").write_text(block)
        cheaply = "--methods random_search --dim 2 --runs 2 --max-evals 20 --out results"
        assert command(f"compare study.toml {cheaply}")
        shutil.rmtree("results")


def test_the_main_job_on_a_small_budget(command):
    line = re.search(r"set -- (.*?)\nfi", (ROOT / "scripts/run").read_text(), re.DOTALL)[1].replace("\\\n", "")
    command(line + " --problems rastrigin --max-evals 500")
    results = jaxpso.studies.load("results/papers")
    assert Path("results/papers/report.html").exists()
    assert {"apso", "rpso"} < results.methods.keys()
    assert not results.failures
    assert len(results["apso", "rastrigin"].value) == 30


def test_links_lead_to_files_and_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    def leads(page, file, anchor):
        target = page.parent / file if file else page
        return target.exists() and (not anchor or anchor in anchors(target))

    pattern = r"\]\((?!http)([^)#]*)#?([^)]*)\)"
    links = [(page, *link) for page in PAGES for link in re.findall(pattern, page.read_text("utf-8"))]
    assert len(links) > 100
    assert not [link for link in links if not leads(*link)]


def in_the_reference():
    for page in ROOT.glob("docs/reference/*.md"):
        for block in blocks(page, "{eval-rst}"):
            module = importlib.import_module(re.search(r"currentmodule:: (\S+)", block)[1])
            for name in re.findall(r"auto\w+:: (\w+)", block):
                yield name, getattr(module, name)


def test_every_export_is_in_the_reference():
    listed = [one for _, one in in_the_reference()]
    modules = jaxpso, jaxpso.kit, jaxpso.testing, jaxpso.problems, jaxpso.studies, analysis, plots, statistics
    exports = [getattr(module, name) for module in modules for name in module.__all__]
    assert not [one for one in exports if callable(one) and not (one in listed and one.__doc__)]
    assert all(getattr(jaxpso, name) is factory for name, factory in jaxpso.METHODS.items())


@pytest.mark.parametrize(
    "documented",
    [on_any_worker(name, name) for name, one in sorted(dict(in_the_reference()).items()) if ">>>" in one.__doc__],
)
def test_a_docstrings_example(documented, as_a_user):
    names = {"jax": jax, "jnp": jnp, "jaxpso": jaxpso, "math": math}
    example = doctest.DocTestParser().get_doctest(
        dict(in_the_reference())[documented].__doc__, names, documented, None, 0
    )
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", jaxpso.METHODS | jaxpso.PARETO_METHODS)
def test_help_gives_a_methods_rule_use_settings_source_and_example(name):
    factory = getattr(jaxpso, name)
    text = factory.__doc__
    parameters = inspect.signature(factory).parameters
    assert "v = " in text or "update rule" in text
    assert "Choose it " in text
    assert "Source: " in text
    assert f">>> method = jaxpso.{name}(" in text
    assert not [one for one in parameters if not re.search(rf"\b{one}\b", text + jaxpso.SwarmMethod.__doc__)]
    assert not [one.name for one in parameters.values() if one.annotation in (typing.Any, "Any")]


def test_every_signature_is_short_enough_to_read():
    signatures = {name: str(inspect.signature(one)) for name, one in in_the_reference() if name != "Status"}
    assert len(signatures) > 100
    assert not [name for name, text in signatures.items() if len(text) > 1100]
    assert typing.get_type_hints(jaxpso.minimize)["return"] is jaxpso.Result
