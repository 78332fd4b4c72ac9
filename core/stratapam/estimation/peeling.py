"""Taking the clouds out of a window one at a time, until only points are left."""

from dataclasses import replace
from typing import NamedTuple

from stratapam.estimation.cloud import Cloud, fit_cloud
from stratapam.estimation.finder import Finder
from stratapam.estimation.model import Data, Model
from stratapam.estimation.threshold import Thresholds

# These bound the cost. Any further cloud is fitted as points; see `crowds`.
_MOST_CLOUDS, _ROUNDS = 3, 2


class Peeled(NamedTuple):
    """A window's clouds, and the model of what they leave, if that is more than noise."""

    clouds: list[Cloud]
    model: Model | None


def peel(finder: Finder, data: Data, thresholds: Thresholds) -> Peeled:
    """Return all that `data` hold."""
    clouds: list[Cloud] = []
    while True:
        beside = max((cloud.strength for cloud in clouds), default=0.0)
        found = finder(data, thresholds, beside=beside, clouds=len(clouds) < _MOST_CLOUDS)
        if not isinstance(found, Cloud):
            break
        clouds.append(found)
        data = replace(data, spectra=data.spectra - found.waves)
    peeled = Peeled(clouds, found)
    if clouds and (found is not None or len(clouds) > 1) and not data.deadline.passed():
        for _ in range(_ROUNDS):
            data, peeled = _refitted(data, peeled)
    return peeled


def _refitted(data: Data, peeled: Peeled) -> tuple[Data, Peeled]:
    """Fit each part again with the others out, since each was first fitted with them in."""
    spectra, clouds, model = data.spectra, [], peeled.model
    left = spectra if model is None else model.fit.residual
    for old in peeled.clouds:
        clouds.append(new := fit_cloud(data, old.centre, left + old.waves) or old)
        change = old.waves - new.waves
        spectra, left = spectra + change, left + change
    data = replace(data, spectra=spectra)
    return data, Peeled(clouds, model and data.model(model.fit.arrivals))
