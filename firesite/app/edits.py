"""Turn what the user points at into changes of the draft."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, product
from string import ascii_uppercase

import numpy as np
import shapely
from scipy.spatial import KDTree

from firesite.app.change_forms import FORMS, Choices, Typed, entry_of, form_of, typed_keys
from firesite.app.drafts import Draft, Entry, Scenarios
from firesite.app.open_study import OpenStudy
from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.geometry import coordinates
from pipeline.messages import capitalised
from pipeline.scenarios.editor import AppliedScenario
from pipeline.scenarios.lookup import with_positions
from pipeline.scenarios.scenario import ChangeError, Scenario
from pipeline.study.folder import path_from_study

Position = tuple[float, float]  # longitude and latitude
_MOST_OFF_THE_ROAD_M = 500


@dataclass(frozen=True)
class DraftEditor:
    """Edits one study's draft. An edit that the library cannot apply changes nothing."""

    study: OpenStudy
    scenarios: Scenarios

    def applied(self, draft: Draft) -> tuple[AppliedScenario, ChangeError | None]:
        """Return as much of a draft as can be applied, and the error of the change that cannot."""
        try:
            return self._apply(draft), None
        except ChangeError as error:
            return self.applied(_with(draft, draft.changes[: error.position]))[0], error
        except InputError as error:  # the changes fail together, so the last is blamed
            if not draft.changes:
                raise
            reason = str(error).removeprefix(f"{draft.name}: ")
            whole = ChangeError(draft.name, reason, len(draft.changes) - 1)
            return self.applied(_with(draft, draft.changes[:-1]))[0], whole

    def _apply(self, draft: Draft) -> AppliedScenario:
        return self.study.evaluator.apply(self.scenarios.scenario_of(draft))

    def choices_before(self, position: int | None) -> Choices:
        """Return what may be named by the change at a position, or by a further one."""
        draft = self.scenarios.history.draft
        applied = self.applied(_with(draft, draft.changes[:position]))[0]
        return Choices(applied.deployment, self.study.evaluator.context)

    def keys_at(self, position: int) -> tuple[str, Entry]:
        """Return the name of the form that edits one of the draft's changes, and its keys."""
        entry = self.scenarios.history.draft.changes[position]
        sites = self.study.evaluator.department.sites_ever
        return form_of(with_positions(Scenario("", [entry]), sites).changes[0])

    def submit(self, name: str, typed: Typed, position: int | None) -> None:
        """Add the change that a form states, or put it in place of the one at a position.

        Raises:
            InputError: The form has a mistake, or the change cannot be made.
        """
        form, draft = FORMS[name], self.scenarios.history.draft
        old = {} if position is None else self.keys_at(position)[1]
        keys = typed_keys(form, typed, old, self.choices_before(position))
        if name == "open":
            keys.setdefault("name", self._new_name(draft))
        elif name == "move" and keys["at"] != old.get("at"):
            keys |= self._place(keys["at"])
        elif form.kind == "roads" and not isinstance(keys.get(name), str):
            keys[name] = self._drawn_road(keys.get(name, []), is_new=name == "added")
        changes = list(draft.changes)
        position = len(changes) if position is None else position
        changes[position : position + 1] = [entry_of(form, keys)]
        self._accept(_with(draft, changes), position)

    def build(self, at: Position) -> None:
        """Open a station with one engine."""
        draft = self.scenarios.history.draft
        self.extend([{"open": {"name": self._new_name(draft), "at": list(at)}}])

    def extend(self, changes: Sequence[Entry]) -> None:
        """Add some changes to the draft's."""
        draft = self.scenarios.history.draft
        self._accept(
            _with(draft, [*draft.changes, *changes]), len(draft.changes) + len(changes) - 1
        )

    def drag(self, station: str, at: Position) -> None:
        """Move a station. If the draft put it where it is, that change is mended, if it can be."""
        draft, place = self.scenarios.history.draft, self._place(at)
        for position in reversed(range(len(draft.changes))):
            name, keys = self.keys_at(position)
            if (
                name == "move"
                and self.choices_before(position).reference(keys["station"]) == station
            ):
                keys |= place
            elif name == "open" and keys.get("name") == station:
                is_named_by_place = (self.study.files.sites_by_id["name"] == station).any()
                keys |= {
                    "at": list(at),
                    "name": self._new_name(draft) if is_named_by_place else station,
                }
            else:
                continue
            changes = list(draft.changes)
            changes[position] = entry_of(FORMS[name], keys)
            if self.applied(_with(draft, changes))[1] is None:
                self.scenarios.edit(_with(draft, changes))
                return
            break
        self.extend([{"move": {"station": station, "to": place}}])

    def remove(self, position: int) -> None:
        """Take a change out. Any later one that needs it then shows its error."""
        draft = self.scenarios.history.draft
        self.scenarios.edit(_with(draft, draft.changes[:position] + draft.changes[position + 1 :]))

    def _accept(self, draft: Draft, last: int) -> None:
        """Keep a draft, unless one of its changes up to the position `last` cannot be made."""
        try:
            draft = _with(draft, Scenario(draft.name, draft.changes).changes)
        except InputError as error:
            raise InputError(capitalised(str(error).splitlines()[-1].strip())) from None
        if (failure := self.applied(draft)[1]) and failure.position <= last:
            is_earlier = self.applied(self.scenarios.history.draft)[1] and failure.position < last
            mend = f"First mend or remove change {failure.position + 1}: " if is_earlier else ""
            raise InputError(capitalised(mend + failure.reason))
        self.scenarios.edit(draft)

    def _place(self, at: Sequence[float]) -> Entry:
        return {"name": self.study.name_at((at[0], at[1])), "at": list(at)}

    def _new_name(self, draft: Draft) -> str:
        """Return a name such as "New station A". One with a number could pass for today's."""
        taken = json.dumps(draft.changes) + " ".join(self.study.files.stations["name"])
        letters = ("".join(p) for size in count(1) for p in product(ascii_uppercase, repeat=size))
        return next(name for end in letters if (name := f"New station {end}") not in taken)

    def _drawn_road(self, points: list[list[float]], is_new: bool) -> str:
        """Write the line that the user drew, and return its path from the study folder.

        One click closes the nearest stretch of road. A new road's ends go to the nearest nodes.
        """
        if len(points) < 1 + is_new:
            raise InputError(FORMS["added" if is_new else "closed"].hint)
        network = self.study.files.drawn_network
        xy = np.vstack([coordinates(self.study.point((lon, lat))) for lon, lat in points])
        if not np.isfinite(xy).all():
            raise InputError("That is far from the study's roads.")
        if is_new:
            nodes = coordinates(network.nodes[network.nodes["access"]])
            metres, nearest = KDTree(nodes).query(xy[[0, -1]])
            xy[[0, -1]] = nodes[nearest]
        elif len(xy) == 1:
            (_, edges), metres = network.edges.sindex.nearest(
                shapely.Point(xy[0]), return_distance=True
            )
            xy = shapely.get_coordinates(network.edges.geometry.iloc[edges[0]])
        else:
            metres = np.zeros(1)
        if metres.max() > _MOST_OFF_THE_ROAD_M:
            raise InputError("That is far from any of the study's roads. Click nearer to one.")
        layer = network.edges.iloc[:1][["geometry"]].assign(geometry=shapely.LineString(xy))
        text = layer.set_crs(network.edges.crs).to_json(to_wgs84=True, drop_id=True)
        digest = hashlib.sha256(text.encode()).hexdigest()[:10]
        file = self.scenarios.drawn_roads / f"{'added' if is_new else 'closed'}_{digest}.geojson"
        write_text(text, file)
        return path_from_study(file, self.study.files.root)


def _with(draft: Draft, changes: list[Entry]) -> Draft:
    return draft.model_copy(update={"changes": changes})
