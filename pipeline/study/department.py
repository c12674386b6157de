"""Make a study's department from its files, with its standards and what it covers."""

from pipeline.errors import InputError
from pipeline.inputs.people import DENSITY_ZONES
from pipeline.network.candidates import SiteNumbers
from pipeline.replay.behaviour import BEHAVIOUR_FORMAT, Behaviour
from pipeline.replay.coverage import Coverage
from pipeline.replay.department import REMOTE, Department, Zones
from pipeline.replay.own_standards import StandardsReader, find_emergencies
from pipeline.replay.standards import OwnStandards
from pipeline.study.files import StudyFiles
from pipeline.study.folder import require_outputs


def load_department(files: StudyFiles, training: bool = False) -> Department:
    """Return today's department, as fitted to all the calls or to the `training` ones alone."""
    path = files.paths.training_behaviour if training else files.paths.behaviour
    require_outputs(path)
    behaviour = Behaviour.read(path)
    if behaviour.format_version > BEHAVIOUR_FORMAT:
        raise InputError(f"{path} is of a newer firesite. Upgrade, or run `dvc repro` again.")
    params = files.params
    own, zones = _own_standards(files, behaviour)
    return Department(
        behaviour,
        files.router,
        files.sites_by_id,
        params.replay,
        params.model.response_standard_min,
        own,
        zones,
        SiteNumbers.open(files.paths.site_numbers),
    )


def _own_standards(files: StudyFiles, behaviour: Behaviour) -> tuple[OwnStandards, Zones | None]:
    """Return the standards of params.yaml, and the zones if any standard differs by zone."""
    params, target_share = files.params, files.params.model.target_share
    if not params.standards:
        return OwnStandards(target_share=target_share), None
    names = list(files.zones["name"])
    if params.inputs.population and not params.inputs.zones:
        names = list(DENSITY_ZONES)
    is_by_road = bool(names) and REMOTE not in map(str.casefold, names)
    if is_by_road:
        names.append(REMOTE)
    reader = StandardsReader(behaviour, files.log.calls, names, params.replay, target_share)
    criteria = tuple(reader.criteria(params.standards))
    if not criteria and not reader.notes:
        return OwnStandards(target_share=target_share, defaults=reader.defaults), None
    emergencies = find_emergencies(files.log, params.records)
    own = OwnStandards(criteria, emergencies, tuple(reader.notes), target_share, reader.defaults)
    used = {zone for criterion in criteria for zone in criterion.zones or ()}
    if not used:
        return own, None
    remote_miles = params.coverage.remote_miles if is_by_road and REMOTE in used else None
    return own, Zones(files.zones, files.stations, files.router, remote_miles)


def coverage_of(files: StudyFiles, department: Department) -> Coverage:
    """Return the people, risks and roads that a deployment covers."""
    calls = files.log.calls
    return Coverage(
        department=department,
        area=files.area.geometry.iloc[0],
        calls=calls[calls["planned"]],
        population=files.population,
        resident_points=files.residents,
        risks=files.risks,
        settings=files.params.coverage,
        max_snap_m=files.max_snap_m,
    )
