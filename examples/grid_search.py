"""The best CR under PRDN 5, over wavelet and threshold, with GridSearchCV."""

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skecg.codecs import EZWCoder
from skecg.datasets import load_sample
from skecg.metrics import make_rd_scorer, rd_scores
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
print(f"CR {scores['cr']:.1f} at PRDN {scores['prdn']:.2f} %")
