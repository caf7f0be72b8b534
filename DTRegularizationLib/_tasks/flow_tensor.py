"""Show how Coulon's method smooths."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from .._methods import find_method
from .._numerics.eigen import decompose, repair
from .._regularization.flow_tensor import Edges, flow_tensors, in_voxels
from .._volumes import Record, TensorField
from .common import Mask, domain_of, require_kind

# M has no unit and a trace of at most 1. Times this, it is drawn as large as the tensors of tissue.
_SIZE = np.float32(1e-3)


def flow_tensor(
    tensors: TensorField,
    *,
    mask: Mask = None,
    fa_edge: float | None = None,
    edge_slope: float | None = None,
    fa_blur: float | None = None,
) -> TensorField:
    """The flow tensor M, along which the methods coulon and eigenvalues smooth [1]_.

    It is long along a bundle, round in isotropic tissue, and flat at a border between them.

    Parameters
    ----------
    tensors : TensorField
        The result of one of those methods, or any other tensors.
    mask
        As in `fit`.
    fa_edge, edge_slope, fa_blur : float
        C and K of Eq. 26, and σ of Eq. 25. By default those that made `tensors`, or else the
        defaults of `regularize`.

    Returns
    -------
    TensorField
        M of Eq. 24 times 10⁻³ mm²/s in RAS, to be shown as glyphs. Zero outside the mask.

    References
    ----------
    .. [1] Coulon O, Alexander DC, Arridge S. Diffusion tensor magnetic resonance image
           regularization. Medical Image Analysis 8(1):47–67, 2004.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> flow = dtr.flow_tensor(dtr.phantom("ring"))
    >>> [round(1000 * float(each), 2) for each in flow.matrices()[20, 20, 12].diagonal()]
    [0.01, 0.01, 0.97]
    """
    require_kind("flow_tensor", tensors, TensorField)
    given = {"fa_edge": fa_edge, "edge_slope": edge_slope, "fa_blur": fa_blur}
    used = tensors.record.options if tensors.record else {}
    given = {name: used.get(name) if value is None else value for name, value in given.items()}
    options = find_method("regularize", "eigenvalues").resolve(given)
    edges, domain = Edges.of(*(options[name] for name in given)), domain_of(tensors, mask)
    positive = repair(domain.gather(tensors.components))[0]
    values, vectors = decompose(positive / np.abs(positive).max(axis=0), brief=True)
    found = flow_tensors(values, in_voxels(vectors, domain), vectors.reshape(9, -1), domain, edges)
    record = Record("regularize", "eigenvalues", asdict(edges))
    return TensorField(tensors.grid, domain.scatter(repair(_SIZE * found)[0]), domain.mask, record)
