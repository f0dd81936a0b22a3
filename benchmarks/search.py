"""`RateDistortionSearch` against an exhaustive grid."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from benchmarks._common import counts, run_sections, show, timed
from skecg.metrics import make_rd_scorer, rd_scores
from skecg.pipelines import make_mezw
from skecg.tuning import RateDistortionSearch

# The grid has the benefit of hindsight: it covers only the region where the best candidates are.
GRID = {
    "decomposer__wavelet": ["bior4.4", "bior6.8", "sym5", "sym8", "db4"],
    "decomposer__level": [5, 7, 9],
    "coder__bits": [6, 7, 8, 9],
    "coder__threshold": np.geomspace(4.5, 7.5, 20),
}


def record_100():
    X = counts("100")[None]
    RateDistortionSearch(make_mezw(), max_prdn=50, n_trials=4).fit(X[:, :3600])
    everything = [([0], [0])]
    grid = GridSearchCV(make_mezw(), GRID, scoring=make_rd_scorer(max_prdn=5), cv=everything)
    _, grid_time = timed(lambda: grid.fit(X))
    rows = [
        [
            f"A grid of {len(grid.cv_results_['params']):,}",
            grid.best_score_,
            f"{-rd_scores(grid.best_estimator_, X)['neg_prdn']:.3f}",
            1.0,
            1.0,
            *_params(grid),
        ]
    ]
    for seed in range(5):
        search = RateDistortionSearch(
            make_mezw(), max_prdn=5, n_trials=60, random_state=seed, verbose=False
        )
        _, seconds = timed(lambda search=search: search.fit(X))
        error = f"{search.cv_results_['mean_test_prdn'][search.best_index_]:.3f}"
        rows.append(
            [
                f"60 trials, seed {seed}",
                search.best_score_,
                error,
                search.best_score_ / grid.best_score_,
                seconds / grid_time,
                *_params(search),
            ]
        )
    columns = [
        "Search",
        "CR",
        "PRDN (%)",
        "CR over the grid's",
        "Time over the grid's",
        "Wavelet",
        "Levels",
        "Bits a coefficient",
        "Threshold (counts)",
    ]
    about = """Each search looks for the parameters of `make_mezw()` that give the best CR on the
        first lead of MIT-BIH record 100, at a PRDN of at most 5 %. The grid is `GridSearchCV` over
        only the region in which the best candidates are known to lie."""
    show("The best parameters", about, columns, rows)


def _params(search):
    return [search.best_params_[name] for name in GRID]


if __name__ == "__main__":
    run_sections(__doc__, record_100)
