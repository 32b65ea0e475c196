"""Choosing features for a scikit-learn model: which of a wine's 13 measurements tell its grape?"""

import functools

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score, train_test_split

import jaxpso

wine = load_wine()
train, test, train_labels, test_labels = train_test_split(wine.data, wine.target, stratify=wine.target, random_state=0)


@functools.cache  # a swarm often comes back to a subset
def error_of(columns):
    return 1 - cross_val_score(LinearDiscriminantAnalysis(), train[:, columns], train_labels, cv=3).mean()


def cost(chosen):
    """A feature must be worth one per cent of accuracy."""
    return error_of(tuple(chosen.nonzero()[0])) + 0.01 * chosen.sum() if chosen.any() else 1.0


result = jaxpso.minimize(jaxpso.host(cost), jaxpso.Bits(13), jaxpso.binary_pso(swarm_size=12), max_evals=300)
model = LinearDiscriminantAnalysis().fit(train[:, result.x], train_labels)
accuracy = model.score(test[:, result.x], test_labels)
print([name for name, chosen in zip(wine.feature_names, result.x, strict=True) if chosen], f"held out: {accuracy:.0%}")


figure, ax = plt.subplots(figsize=(5.5, 3), layout="constrained")
for grape in range(3):
    first, second = model.transform(test[test_labels == grape][:, result.x]).T
    ax.scatter(first, second, label=f"grape {grape + 1}")
ax.set(title=f"Held-out wines, told apart by {result.x.sum()} of 13 measurements", xticks=[], yticks=[])
ax.legend(frameon=False)
figure.savefig("choose_features.png")
