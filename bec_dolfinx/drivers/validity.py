"""Warn, once each, where a run leaves the conditions under which its model holds."""

import numpy as np

from bec_dolfinx.discretisation.field import amplitude
from bec_dolfinx.parallel import largest
from bec_dolfinx.results.snapshot import Snapshot


class Validity:
    """What has been warned of so far."""

    def __init__(self) -> None:
        self._dense = self._excited = False

    def check(self, snapshot: Snapshot) -> None:
        """Collective."""
        model, field = snapshot.model, amplitude(snapshot._fields)
        if (lab := model.lab) is None or not snapshot.time or not isinstance(model.kappa, float):
            return
        peak = largest(field.comm, field.samples()[2] ** 2)
        if field.comm.rank == 0:
            self._dense = self._dense or lab.warn_if_dense(peak, further_terms=not model.cubic)
            mean_field = peak * np.abs(model.couplings or model.kappa).max()
            self._excited = self._excited or lab.warn_if_not_frozen(mean_field)
