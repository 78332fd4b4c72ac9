"""Which array maps a recording, and how far the config's is from the one that the file states."""

import warnings

import numpy as np

import stratapam as sp
from stratapam.formats import Recording
from stratapam.model.types import Floats
from stratapam_service.config import SelectedStream
from stratapam_service.terminal import plural

# Of the array's radius. A size that is wrong by this share moves a source by twice that share of
# its depth.
_SAME = 0.005


def array_from(stream: SelectedStream, name: str, recording: Recording) -> sp.Array | None:
    """Return the recording's array, or None if the config has one, which is checked against it."""
    config, medium = stream.config.placed_array, stream.config.medium
    if config is None:
        if recording.positions is None:
            raise no_array(stream, name)
        wiring = stream.config.array.wiring() if stream.config.array else {}
        return medium.oriented(sp.Array(recording.positions, origin=recording.origin, **wiring))
    array = medium.placed(config.build())
    if not array.accepts(recording.channels):
        spare = recording.channels > array.elements
        how = "--names" if recording.names else f"streams.{stream.name}.array.channels"
        advice = f"; to use only some, list them with {how}" * spare
        raise sp.InputError(
            f"{name} has {plural(recording.channels, 'channel')}, and the config's array "
            f"needs {array.columns.max() + 1}{advice}"
        )
    if recording.positions is not None:
        stated = recording.positions.reshape(recording.channels, -1)[array.columns]
        stated = np.pad(stated, ((0, 0), (0, 3 - stated.shape[1])))
        if recording.origin and recording.origin.direction not in (
            None,
            medium.direction_of(array),
        ):
            stated[:, 2] *= -1
        if difference := _difference(array.points, stated, array.columns.tolist()):
            warnings.warn(
                f"{name}: using the config's array, {difference}; leave `array` out to use the "
                "file's",
                sp.StratapamWarning,
                stacklevel=2,
            )
    return None


def no_array(stream: SelectedStream, name: str) -> sp.InputError:
    """Return the refusal of a recording for which nothing gives the positions."""
    return sp.InputError(
        f"{name} does not hold the elements' positions; give streams.{stream.name}.array"
    )


def _difference(ours: Floats, theirs: Floats, columns: list[int]) -> str | None:
    """Say how two shapes (n, 3) differ, if they do.

    The origin and the directions of x and y are the user's choice, so they are fitted first, by
    orthogonal Procrustes. The direction of z is not: it tells a convex probe from a concave one.
    """
    ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
    left, _, right = np.linalg.svd(ours[:, :2].T @ theirs[:, :2])
    apart = np.column_stack([ours[:, :2] @ left @ right, ours[:, 2]]) - theirs
    distance, radius = np.linalg.norm(apart, axis=1), np.linalg.norm(theirs, axis=1).max()
    if not radius or distance.max() <= _SAME * radius:
        return None
    unit, factor = ("mm", 1e3) if distance.max() < 1 else ("m", 1.0)
    ratio = np.linalg.norm(ours) / np.linalg.norm(theirs)
    size = f"which is {ratio:.3g} times as large as the one in the file and "
    return (
        f"{size * bool(abs(ratio - 1) > _SAME)}whose elements lie up to "
        f"{distance.max() * factor:.3g} {unit} from the file's (channel "
        f"{columns[distance.argmax()]}; {np.abs(apart[:, 2]).max() * factor:.3g} {unit} in z)"
    )
