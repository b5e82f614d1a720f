"""The flags for the impact. The worked examples of the docs run them on whole analyses."""

import io

import pandas as pd
import pytest

import jaxdif
from tests.audits import SAVED
from tests.cli.test_commands import jaxdif_command
from tests.support import close, exam


@pytest.mark.parametrize("accessor", ["impact", "item_impact", "remedies", "score_table"])
def test_a_saved_result_prints_each_table(accessor):
    flag = "--" + accessor.replace("_", "-")
    done = jaxdif_command("show", SAVED / "impact.json", flag, "--format", "csv")
    expected = getattr(jaxdif.load(SAVED / "impact.json"), accessor)()
    close(pd.read_csv(io.StringIO(done.stdout))[expected.columns], expected)


def test_the_scores_of_an_audit_have_columns_for_each_grouping(tmp_path):
    data = exam().assign(half=[0, 1] * 300 + [1, 0] * 300)
    data.to_csv(tmp_path / "exam.csv", index=False)
    flags = ["--group", "g,half", "--scores", tmp_path / "scores.csv"]
    assert jaxdif_command("audit", tmp_path / "exam.csv", *flags).exit_code == 0
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert scores["data row"].tolist() == list(range(1, 1201))
    close(scores["g_sum_score"], data.filter(like="i").sum(axis=1))
    assert (scores["g_eap_corrected"] != scores["half_eap_corrected"]).any()


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("impact", "--impact --contrasts", "Choose one"),
        ("impact", "--remedies --passing 3", "--passing goes with"),
        ("logistic", "--impact", "needs the result of a latent test"),
        ("irt_score", "--passing 3", "saved without one"),
    ],
)
def test_bad_flags(name, flags, message):
    done = jaxdif_command("show", SAVED / f"{name}.json", *flags.split())
    assert done.exit_code == 2 and message in done.stderr
