"""
Tune with GridSearchCV
======================

scikit-learn's own search finds the wavelet and the threshold that give the best compression ratio
(CR) at a PRDN of at most 5 %. The plot shows the candidates of each wavelet.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skecg.codecs import EZWCoder
from skecg.datasets import load_sample
from skecg.metrics import make_rd_scorer, rd_scores
from skecg.plotting import RateDistortionDisplay
from skecg.transformers import BlockSegmenter, DWTTransformer

X = load_sample().signal.reshape(3, -1)  # Folds are made of rows: three stretches of 100 s.
pipe = make_pipeline(BlockSegmenter(), DWTTransformer(), EZWCoder())
grid = {
    "dwttransformer__wavelet": ["haar", "db4", "sym8", "bior4.4"],
    "ezwcoder__threshold": np.geomspace(0.03, 0.2, 12),  # In mV.
}
search = GridSearchCV(pipe, grid, scoring=make_rd_scorer(max_prdn=5), cv=3, n_jobs=2).fit(X)

scores = rd_scores(search.best_estimator_, X)
print(*search.best_params_.values())
print(f"CR {scores['cr']:.1f} at PRDN {-scores['neg_worst_prdn']:.2f} %")

figure, ax = pyplot.subplots(layout="constrained")
for wavelet in grid["dwttransformer__wavelet"]:
    pipe.set_params(dwttransformer__wavelet=wavelet)
    thresholds = grid["ezwcoder__threshold"]
    RateDistortionDisplay.from_estimator(pipe, X, "threshold", thresholds, name=wavelet, ax=ax)
ax.axhline(5, color="0.5", linestyle="--")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/grid_search.png")
