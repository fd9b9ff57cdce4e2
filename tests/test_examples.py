"""The examples that the package carries. `make test-lowest` runs these on an installed wheel."""

import shlex

from helpers import ROOT, sets


def test_the_examples_are_copied_out_and_the_suggested_commands_run(cli, tmp_path):
    copied = cli("examples", "my examples")
    assert {path.name for path in (tmp_path / "my examples").iterdir()} == {
        path.name for path in (ROOT / "configs").iterdir()
    }
    suggested = [shlex.split(line)[1:] for line in copied.err.splitlines()[1:]]
    assert [arguments[0] for arguments in suggested] == ["calibrate", "price", "portfolio"]
    quick = {
        "price": ["--set", "contract.term=3"],
        "portfolio": [*sets("model.rate.sigma=0", "model.variance.sigma=0"), "--threads", 1],
    }
    for arguments in suggested:
        finished = cli(*arguments, *quick.get(arguments[0], []))
        assert finished.status == 0, finished.err
    assert cli("report", "outputs/portfolio").status == 0
    assert "000101" in (tmp_path / "outputs/portfolio/report.html").read_text()


def test_an_edited_example_is_kept(cli, tmp_path):
    assert [cli("examples").status, cli("examples").status] == [0, 0]
    (tmp_path / "examples/book.csv").write_text("precious")
    assert "book.csv; name another folder" in cli("examples").err
    assert (tmp_path / "examples/book.csv").read_text() == "precious"
    assert cli("examples", "--force").status == 0 and "policy_id" in (tmp_path / "examples/book.csv").read_text()


def test_the_help_groups_every_command_with_a_whole_summary(cli):
    shown = cli("--help").out
    assert "Set up:\n  init " in shown and "\nMeasure risk:\n" in shown and "...\n" not in shown.partition("\n")[2]
