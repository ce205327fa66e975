"""`montecarlo` and `identify`, against the 2010 paper and against each other."""

import numpy as np
import pandas as pd
import pytest

from gmmcovearn_cli import fit, simulate
from gmmcovearn_cli.options.studies import MonteCarloOptions
from gmmcovearn_cli.studies.montecarlo import Replications
from gmmcovearn_cli.studies.study import Study
from tests.long_studies.doris_2010 import PANELS
from tests.support import NLS, codes, run

WELL_IDENTIFIED = [title for title, panel in PANELS.items() if panel.well_identified]


def flags(options):
    return [
        word
        for name, value in options.items()
        for word in [f"--{name.replace('_', '-')}", value][: 1 if value is True else 2]
    ]


def identify(*arguments):
    return run("identify", *arguments, "--json", "-").json


@pytest.mark.parametrize("title", ["Table 3", "Table 4"])
def test_a_short_run_of_the_papers_tables(title):
    reps = 500
    results = PANELS[title].run(reps, jobs=1)
    assert results.failed == 0 and results.flags.get("weak-identification", 0) < 0.02 * reps
    for name, published in PANELS[title].rows().items():
        ours = results.parameters[name]
        # Each bound is 3.5 Monte Carlo standard errors.
        assert ours["mean"] == pytest.approx(
            published["mean"], abs=3.5 * published["sd"] / reps**0.5
        )
        assert ours["sd"] == pytest.approx(published["sd"], rel=3.5 / (2 * reps) ** 0.5)
        assert ours["mean_se"] == pytest.approx(published["mean_se"], rel=0.03)
        assert 0.015 < ours["size_lower"] + ours["size_upper"] < 0.12


@pytest.mark.parametrize("title", ["Table 2, T = 8", "Table 5, N = 2,000"])
def test_weak_identification_is_flagged_in_most_draws(title):
    results = PANELS[title].run(150, jobs=1)
    assert results.flags["weak-identification"] > 0.6 * 150


def test_the_tails_are_on_the_papers_sides():
    sizes = PANELS["Table 2, T = 8"].run(400, jobs=1).parameters
    assert sizes["sigalpha"]["size_lower"] == sizes["sigv1"]["size_upper"] == 0
    assert min(sizes["sigalpha"]["size_upper"], sizes["sigv1"]["size_lower"]) > 0.02


def test_draws_are_fits_of_simulated_panels_whatever_the_jobs(tmp_path):
    design = {"modeln": 3, "n": 6000, "cohortn": 2, "attrition": 0.05, "seed": 4, "set": "rho=.5"}
    for jobs in (1, 2):
        files = ("--out", tmp_path / f"{jobs}.csv", "--graph", tmp_path / "g.svg")
        ran = run("montecarlo", *flags(design), "--reps", 40, "--jobs", jobs, *files)
        assert ran.code == 0 and max(map(len, ran.out.splitlines())) == 78
    assert (tmp_path / "1.csv").read_bytes() == (tmp_path / "2.csv").read_bytes()
    assert "Normal quantile" in (tmp_path / "g.svg").read_text()
    first = pd.read_csv(tmp_path / "1.csv").iloc[0]
    direct = fit(simulate(**design), "y", modeln=3, expvar="x", cohortvar="cohort", vce="robust")
    for name in direct.b:
        assert first[[name, f"se_{name}"]].tolist() == pytest.approx(
            [direct.b[name], direct.se[name]], rel=1e-5
        )


def test_the_full_search_finds_what_the_truth_leads_to():
    truth, search = (
        run("montecarlo", "--no-loadings", "--reps", 3, "--jobs", 1, *extra, "--json", "-").json
        for extra in ((), ("--search",))
    )
    assert (truth["start"], search["start"]) == ("truth", "search")
    assert search["parameters"]["rho"] == pytest.approx(truth["parameters"]["rho"], rel=1e-5)


def test_failures_are_counted_and_exported(tmp_path):
    options = (
        "--n",
        30,
        "--attrition",
        0.3,
        "--reps",
        30,
        "--jobs",
        1,
        "--out",
        tmp_path / "d.csv",
    )
    results = run("montecarlo", *options, "--json", "-").json
    draws = pd.read_csv(tmp_path / "d.csv")
    assert len(draws) == 30 and results["failed"] == (draws["converged"] == 0).sum() > 0
    assert sum(results["failures"].values()) == results["failed"]
    assert "replications-failed" in codes(results)
    assert results["parameters"]["rho"]["median"] == pytest.approx(draws["rho"].median())


def test_options_that_no_draw_can_meet_are_an_error():
    for options in (("--yearn", 3), ("--fix", "theta=0")):
        assert run("montecarlo", *options, "--jobs", 1).code == 2


def test_like_repeats_how_the_real_fit_was_estimated(tmp_path):
    fit(NLS, "lwage", fix="rho=.3", maxlag=4, starts=1).save(tmp_path / "fit.json")
    like = ("--like", tmp_path / "fit.json")
    results = run("montecarlo", *like, "--reps", 20, "--jobs", 1, "--json", "-").json
    assert results["n"] == 463 and results["parameters"]["rho"]["mean_se"] is None
    assert identify(*like)["numoment"] == 25


class TestIdentify:
    @pytest.mark.parametrize("title", WELL_IDENTIFIED)
    def test_asymptotic_errors_are_the_papers(self, title):
        results = identify(*flags(PANELS[title].options))
        assert results["identified"] and results["warnings"] == []
        for name, published in PANELS[title].rows().items():
            assert results["parameters"][name]["se"] == pytest.approx(
                published["mean_se"], rel=0.06
            )

    def test_errors_match_a_large_fit_with_gaps_cohorts_and_heavy_tails(self):
        design = {"modeln": 6, "n": 300_000, "cohortn": 3, "max_exp": 8, "years": "1-5,7"}
        design |= {"attrition": 0.05, "missing": 0.1, "tail_df": 12, "set": "rho=.5,sigalpha=.1"}
        errors = []
        for seed in range(4):
            frame = simulate(**design, seed=seed)
            results = fit(frame, "y", modeln=6, expvar="x", cohortn=3, stvalue=frame.attrs["truth"])
            errors.append(list(results.se_robust.values()))
        asymptotic = [row["se"] for row in identify(*flags(design))["parameters"].values()]
        assert asymptotic == pytest.approx(np.mean(errors, axis=0), rel=0.04)

    def test_the_papers_confounded_pair_and_what_would_separate_it(self):
        design = ("--no-loadings", "--set", "rho=.95")
        results = identify(*design, "--precision", "sigalpha=.07")
        assert results["confounded"][0]["parameters"] == ["sigalpha", "sigv1"]
        assert "weak-identification" in codes(results)
        (needed,) = results["needed"]

        def error(*more):
            return identify(*design, *more)["parameters"]["sigalpha"]["se"]

        assert error("--n", needed["n"]) <= 0.07 < error("--n", needed["n"] - 1)
        assert error("--yearn", needed["yearn"]) <= 0.07 < error("--yearn", needed["yearn"] - 1)

    def test_a_unit_root_loses_a_rank(self):
        ran = run("identify", "--no-loadings", "--set", "rho=1")
        assert "rank 3: NOT identified" in ran.out and "sigalpha, sigv1" in ran.err


def test_a_draw_that_ends_at_infinity_is_a_failure():
    options = {"seed": 2010, **PANELS["Table 5, N = 2,000"].options}
    replications = Replications(Study.of(MonteCarloOptions, options))
    assert replications([8829])[0].failure == "did not converge"
    near_a_pole = replications([728])[0]
    assert near_a_pole.b[3] > 1e4 and "weak-identification" in near_a_pole.flags


def test_like_studies_the_fits_own_standard_errors_and_keeps_its_constraints(tmp_path):
    like = ("montecarlo", "--like", tmp_path / "fit.json", "--reps", 5, "--jobs", 1, "--json", "-")
    fit(NLS, "lwage", modeln=5, expvar="exper", starts=1).save(tmp_path / "fit.json")
    results = run(*like).json
    assert results["vce"] == "stata" and "experience-simplified" in codes(results)
    assert run(*like, "--vce", "robust").json["vce"] == "robust"
    fit(NLS, "lwage", fix="rho=.4", tie="p2=p3", starts=1).save(tmp_path / "fit.json")
    results = run(*like, "--fix", "sige=.05", "--no-loadings").json
    assert results["constraints"] == ["rho=.4", "sige=.05"]
    assert results["parameters"]["rho"]["sd"] == 0


def test_given_options_replace_those_of_the_real_fit(tmp_path):
    real = fit(NLS, "lwage", fix="rho=.4,p2=p3=1", min_cell=200, weighting="nobs", starts=1)
    real.save(tmp_path / "fit.json")
    like = ("--like", tmp_path / "fit.json")
    assert identify(*like)["numoment"] < identify(*like, "--min-cell", 2)["numoment"] == 28
    results = identify(*like, "--set", "rho=.7,p2=2", "--fix", "rho=.7,p2=2")
    assert results["constraints"] == ["p3=1", "rho=.7,p2=2"]
    assert "with nobs weighting" in run("identify", *like).out


def test_a_draw_whose_first_loading_crosses_zero_keeps_the_sign_of_rho(tmp_path):
    fit(NLS, "lwage", modeln=2).save(tmp_path / "fit.json")
    like = ("--like", tmp_path / "fit.json", "--reps", 30, "--jobs", 1)
    assert run("montecarlo", *like, "--out", tmp_path / "d.csv").code == 0
    draws = pd.read_csv(tmp_path / "d.csv").query("converged == 1")
    assert (draws.filter(regex=r"^l\d") < 0).all(axis=1).any() and (draws["rho"] > 0).all()
