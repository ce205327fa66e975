"""The passes' fast arithmetic, beside sums over one person at a time."""

from dataclasses import replace

import numpy as np
import pytest

from gmmcovearn_cli.covariances import forms, kernels
from gmmcovearn_cli.covariances.forms import Scores
from gmmcovearn_cli.covariances.linear import Statistics, standard_errors
from gmmcovearn_cli.covariances.sample import clearly_varies, covariances, pair_sums
from gmmcovearn_cli.data.panel import Panel
from gmmcovearn_cli.data.people import People


@pytest.fixture(params=["one run", "several runs"])
def runs(request, monkeypatch):
    monkeypatch.setattr(kernels, "run_length", lambda _: 1000 if request.param == "one run" else 1)
    monkeypatch.setattr(kernels, "_RUN_CELLS", 1)


def people_of(rng, size, missing, count=700):
    values = rng.normal(5, 1, (size, count))
    values[rng.random(values.shape) < missing] = np.nan
    return People(values, rng.uniform(0, 30, values.shape), weight=rng.uniform(0.5, 2, count))


def shapes_of_loadings(first, second):
    """Which moments each function has: all, a year's, a lag's, one, or none."""
    years = [(first == t) | (second == t) for t in np.unique(first)]
    lags = [second - first == lag for lag in (0, 1, 5)]
    alone = np.arange(len(first)) == 3
    return np.array([first >= 0, *years, *lags, *years[1:], alone, first < 0, first < 4]).T


@pytest.mark.parametrize("way", ["pivots", "tables", "circle"])
@pytest.mark.parametrize(
    ("size", "maxlag", "missing"), [(14, 14, 0.3), (13, 13, 0), (9, 2, 0.3), (10, 10, 0.97)]
)
@pytest.mark.usefixtures("runs")
def test_every_way_to_the_scores_gives_their_definition(way, size, maxlag, missing, monkeypatch):
    monkeypatch.setattr(forms._Circle, "cost", lambda *_: 0 if way == "circle" else np.inf)
    rng = np.random.default_rng(size)
    people, centre = people_of(rng, size, missing), rng.normal(5, 0.1, size)
    first, second = np.triu_indices(size)
    keep = (second - first <= maxlag) & (first > 0)
    first, second = first[keep], second[keep]
    shapes = shapes_of_loadings(first, second)
    loadings, fitted = rng.normal(size=(2, *shapes.shape)) * shapes, rng.random(len(first))

    count = np.full(len(first), 10**7 if way == "tables" else 0)
    scores = Scores.of(centre, np.array([first, second]), loadings, fitted, count)
    assert (getattr(scores.forms, "tables", None) is not None) == (way == "tables")
    deviations = people.values - centre[:, None]
    parts = np.nan_to_num(deviations[first] * deviations[second] - fitted[:, None])
    expected = loadings.mT @ parts * people.weight
    assert sorted(scores.places) == np.flatnonzero(shapes.any(axis=0)).tolist()
    np.testing.assert_allclose(scores(people), expected[:, scores.places], rtol=0, atol=1e-12)
    squares = sum((run**2).sum(axis=-1) for run in scores.in_runs(people))
    np.testing.assert_allclose(squares, (expected**2).sum(axis=-1)[:, scores.places], rtol=1e-12)


@pytest.mark.parametrize("size", [1, 32, 33, 48, 49, 62, 72, 73])
def test_outer_products_in_strips_are_whole_and_symmetric(size):
    vectors = np.random.default_rng(size).normal(size=(2, size, 136))
    gram, first = kernels.Gram(vectors, in_bulk=True), vectors @ vectors.mT
    gram.add()
    vectors *= 2
    gram.add()
    np.testing.assert_allclose(gram.total, 5 * first, rtol=0, atol=1e-11)
    assert (gram.total == gram.total.mT).all()


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.usefixtures("runs")
def test_the_sums_of_pass_one_are_those_of_each_pair(is_weighted):
    drawn = people_of(np.random.default_rng(0), 18, 0.3)
    people = drawn if is_weighted else People(drawn.values, drawn.experience)
    weight = drawn.weight if is_weighted else np.ones(people.count)
    sums = pair_sums(1, people, "exact")
    for t, u in [(0, 0), (2, 17), (17, 2), (16, 15)]:
        both = ~np.isnan(people.values[t] + people.values[u])
        (a, b), (x, z) = people.values[[t, u]][:, both], people.experience[[t, u]][:, both]
        w = weight[both]
        a_mean, b_mean = w @ a / w.sum(), w @ b / w.sum()
        found = sums.count, sums.weight, sums.mean, sums.comoment, sums.experience["least"]
        expected = len(w), w.sum(), a_mean, w @ ((a - a_mean) * (b - b_mean)), w @ np.minimum(x, z)
        assert [each[t, u] for each in found] == pytest.approx(expected, rel=1e-11)


def test_a_first_block_shows_variation_only_where_every_year_has_it():
    def varies(*years):
        return clearly_varies(Panel.of(range(len(years)), [People(np.array(years, float))]))

    assert varies([1, 2, np.nan], [3, 1, 2])
    assert not varies([1, 2, 3], [2, 2 + 1e-12, np.nan])
    assert not varies([1, 2, 3], [np.nan] * 3)


@pytest.mark.usefixtures("runs")
def test_gaps_are_looked_up_rightly_where_every_form_is_full(monkeypatch):
    monkeypatch.setattr(forms._Circle, "cost", lambda *_: np.inf)
    rng = np.random.default_rng(0)
    people, centre = people_of(rng, 14, 0.3), rng.normal(5, 0.1, 14)
    first, second = pairs = np.array(np.triu_indices(14))
    loadings, fitted = rng.normal(size=(1, len(first), 2)), rng.random(len(first))
    scores = Scores.of(centre, pairs, loadings, fitted, np.full(len(first), 10**7))
    assert scores.forms.tables is not None
    deviations = people.values - centre[:, None]
    parts = np.nan_to_num(deviations[first] * deviations[second] - fitted[:, None])
    expected = loadings.mT @ parts * people.weight
    np.testing.assert_allclose(scores(people), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.usefixtures("runs")
def test_errors_of_few_or_many_statistics_are_those_of_their_scores(count, is_clustered):
    rng = np.random.default_rng(count)
    people, cluster = people_of(rng, 4, 0.3), np.arange(700) // (7 if is_clustered else 1)
    people = replace(people, cluster=cluster if is_clustered else None)
    moments = covariances({1: pair_sums(1, people)}, range(4), centred=False)
    loadings = rng.normal(size=(count, 10)) * (np.arange(count) != 1)[:, None]
    statistics = Statistics(moments, count, lambda own: loadings[:, own], moments.value)
    (errors,) = standard_errors(Panel.of(range(4), [people]), [statistics])

    first, second = people.values[moments.cells.pairs]
    parts = np.nan_to_num(first * second - moments.value[:, None]) * people.weight
    scores = loadings / moments.weight @ parts @ np.eye(700)[cluster]
    np.testing.assert_allclose(errors, np.linalg.norm(scores, axis=1), rtol=1e-10)
