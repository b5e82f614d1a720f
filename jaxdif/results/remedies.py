"""The accessors of latent results that say whether the DIF matters, and what to do about it."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdif.aliases import Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.results.about import About
from jaxdif.results.base import Lazy
from jaxdif.results.impact import Chosen, Impact


class ScoreImpact:
    """For a result whose items may differ between groups that are on one scale."""

    _about: About
    _impact: Lazy[Impact] | None

    def _impact_model(self) -> Impact:
        if self._impact is None:
            raise InputError(
                "This result cannot tell the impact: none of its items may differ between groups, "
                "or it was saved without one. Run irt_score on the data."
            )
        return self._impact.value

    def impact(self, passing: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """What the DIF in all items does to the sum score, with a row for each focal group.

        The *gap* is the group's expected score, less what equally able people of the reference
        group would get. Below zero, the group is at a disadvantage.

        Parameters
        ----------
        passing
            The lowest sum score that passes.
        level
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            - ``signed``, ``std_error``, ``ci_low``, ``ci_high``: the group's mean gap, in points.
            - ``unsigned``, ``unsigned_low``, ``unsigned_high``: the mean of the gap's size, in
              which gaps at different abilities do not cancel.
            - ``signed_in_sd``, ``unsigned_in_sd``: the two over ``score_sd``, the SD of the sum
              score within groups.
            - ``utds``, ``etssd``, ``d_max``: Meade's (2010) sum of the items' unsigned gaps, his
              standardised difference, and the largest gap in the middle 99% of the group. His STDS
              is ``signed``, and his UETSDS is ``unsigned``.
            - ``score_difference``, ``trait_difference``: the group's mean less the reference's, in
              points and in the reference's SDs of the trait, if DIF is ignored. With the ending
              ``_corrected``, if it is allowed for. Of a flexible trait, the median stands for the
              mean.
            - With ``passing``: the model's ``pass_rate``, and ``pass_rate_change``, which is that
              less the rate without DIF, from ``pass_rate_change_low`` to ``_high``.
            - ``n_items``: the items that the group was given, but for constant ones.

        Examples
        --------
        >>> import jaxdif
        >>> result = jaxdif.irt_score(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
        >>> result.item_impact().loc[result.flagged, "signed"].round(1).tolist()
        [0.1, -0.1]
        >>> result.impact().eval("ci_low < 0 < ci_high").to_dict()  # the two cancel
        {'male': True}

        References
        ----------
        - Meade (2010), Journal of Applied Psychology 95, 728-743.
        """
        return self._impact_model().of_groups(self._about, passing, level)

    def item_impact(self) -> pd.DataFrame:
        """Each item's share of `impact`, in points, with a row for each item and focal group.

        ``signed`` adds up to the test's. It is Meade's SIDS, and ``unsigned``, ``d_max`` and
        ``essd`` are his UIDS, D-Max and ESSD.
        """
        return self._impact_model().of_items(self._about)


class Remedies(ScoreImpact):
    """For one that also flags items."""

    def _flagged_by_group(self) -> Bool[np.ndarray, "items focal"]:
        raise NotImplementedError

    def _chosen(self, items: Names, usual: Bool[np.ndarray, "items focal"] | None = None) -> Chosen:
        """Without ``items`` they are the ``usual`` ones, or else the flagged."""
        names = self._about.items
        chosen = np.zeros((len(self._about.groups), len(names)), bool)
        if items is None:
            chosen[1:] = (self._flagged_by_group() if usual is None else usual).T
        else:
            named = set(frames.names("item", items, names))
            chosen[1:] = [name in named for name in names]
        return chosen

    def remedies(self, items: Names = None) -> pd.DataFrame:
        """The impact and the reliability, for each focal group and each ``remedy``.

        The remedies are to ``"keep"`` some items as they are, to ``"drop"`` them, or to give them
        ``"separate"`` parameters by group, as `scores` does. ``reliability`` is the marginal one of
        the trait's estimate in the focal group, and ``reference_reliability`` that in the
        reference. The other columns are those of `impact`.

        Parameters
        ----------
        items
            Default: for each group, those that are flagged and differ for it.
        """
        return self._impact_model().remedies(self._about, self._chosen(items))

    def scores(self, items: Names = None) -> pd.DataFrame:
        """Each person's ``sum_score`` and ``eap``, and both ``_corrected`` for some items' DIF.

        The rows are the input's, and dropped ones are NaN. ``eap`` scores everyone by the reference
        group's items, and ``eap_corrected``, with its ``std_error``, gives these items each group's
        own parameters. All groups have the same normal prior.

        Parameters
        ----------
        items
            Default: for each group, those that are flagged and differ for it.
        """
        return self._impact_model().scores(self._chosen(items))

    def score_table(self, items: Names = None) -> pd.DataFrame:
        """For each group and sum score, the corrected sum score and the trait that it stands for.

        It holds for people who answered all the items that their group was given.

        Parameters
        ----------
        items
            Those whose DIF is corrected. Default: for each group, those that are flagged and differ
            for it.
        """
        return self._impact_model().score_table(self._about, self._chosen(items))
