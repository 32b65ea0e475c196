"""Tuning a model's mixed hyperparameters: log scales, a whole number, a word and an object."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

import jaxpso
from jaxpso import Choice, Integer, Real

train, test, train_labels, test_labels = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
space = {
    "C": Real(1e-3, 1e2, log=True),
    "gamma": Real(1e-5, 1, log=True),
    "kernel": Choice(["rbf", "poly", "sigmoid"]),
    "degree": Integer(2, 4),
    "scaler": Choice([StandardScaler, MinMaxScaler]),
}


def model(scaler, **settings):
    return make_pipeline(scaler(), SVC(**settings))


def error(settings):
    return 1 - cross_val_score(model(**settings), train, train_labels, cv=3).mean()


result = jaxpso.minimize(jaxpso.host(error), space, max_evals=100, history=True)
accuracy = model(**result.x).fit(train, train_labels).score(test, test_labels)
print(result.x, f"held out: {accuracy:.1%}")


figure, ax = plt.subplots(figsize=(5.5, 3), layout="constrained")
ax.step(result.history.evals, 100 * result.history.best, where="post")
ax.set(xlabel="models tried", ylabel="least cross-validated error, %")
figure.savefig("tune_model.png")
