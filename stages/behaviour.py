"""Find the fleet and fit how its units respond, from all the calls and from the training ones."""

from collections import Counter

from pipeline.files import write_spreadsheet
from pipeline.inputs.names import is_engine, station_labels
from pipeline.messages import announce, counted, log
from pipeline.network.router import SavedRoutes
from pipeline.parallel import parallel_map
from pipeline.replay.department import Department
from pipeline.replay.engine import warm_up
from pipeline.replay.fit.eras import suggest_dates
from pipeline.replay.fit.fitting import FitResult, fit_with_openings, shows_unanswered_pages
from pipeline.replay.fleet_file import crew_table, fleet_table, read_fleet
from pipeline.report.topics.checks import (
    missing_home_note,
    reading_sentences,
    some_of,
    unanswered_sentences,
)
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder

_SECONDS_A_FIT = 2.5


def run(study: StudyFolder) -> None:
    """Write behaviour.json, the stations' routes and crews, and the fleet for the user to check."""
    files = StudyFiles.of(study)
    saved = SavedRoutes(files.paths.station_routes)
    files.router.save(files.whole_log.calls, files.all_stations, saved)
    (fitted, training), paths, params = fit_study(files), files.paths, files.params
    behaviour, fleet = fitted.behaviour, fitted.behaviour.fleet
    # The standards are not read here, so that a change to them does not fit the behaviour again.
    stations = Department(
        behaviour, files.router, files.sites_by_id, params.replay, 0
    ).stations_and(())
    crews = crew_table(behaviour, stations)
    behaviour.write(paths.behaviour)
    training.behaviour.write(paths.training_behaviour)
    write_spreadsheet(fleet_table(behaviour.all_units, stations), paths.fleet)
    write_spreadsheet(crews, paths.crews)

    source = {"file": "given", "records": "inferred", "assumed": "assumed"}[behaviour.fleet_source]
    types = dict(Counter(unit.type for unit in fleet).most_common())
    announce(
        f"Learned how the units respond from {behaviour.calls:,} calls. The fleet is {source}: "
        f"{counted(types)}."
    )
    for sentence in reading_sentences(behaviour):
        log.info(sentence)
    if fleet and not params.inputs.fleet:
        announce(f"To correct it, copy {paths.fleet} to data/raw and name it in inputs.fleet.")
    if share := behaviour.distance.straight_share:
        log.info(f"Trips are timed {share:.0%} by the straight line, which fits the records best.")
    if areas := behaviour.travel_model(behaviour.main_type).areas:
        log.info(
            f"Each square of {areas.side_m:,.0f} m has its own pace, which cuts the error of trips "
            f"left out of that fit by {areas.error_saved:.1%}."
        )
    for sentence in [*map(str, behaviour.assumptions), *unanswered_sentences(crews)]:
        log.info(sentence)

    today = files.all_stations[files.all_stations["existing"]]
    if empty := list(today.loc[~today.index.isin([unit.site_id for unit in fleet]), "name"]):
        log.warning(
            f"No unit of the fleet stands in {some_of(empty)}. Give its units in inputs.fleet, "
            "or its date of closure in inputs.stations."
        )
    if fitted.left_out:
        log.info(f"These units are left out as spare or retired: {some_of(fitted.left_out)}.")
    if behaviour.missing_homes.names:
        log.warning(missing_home_note(behaviour.missing_homes))
    if len(types) > 1 and not is_engine(behaviour.main_type):
        log.warning(
            f"No station seems to have an engine, so the standard times the first "
            f"{behaviour.main_type.lower()} unless `standards` names another type."
        )
    for date in suggest_dates(files.log, today, behaviour):
        name, label = (
            today.loc[date.site_id, "name"],
            today["id"].fillna(today["name"])[date.site_id],
        )
        log.warning(
            f"{name} seems to have {date.event} on {date.day:%Y-%m-%d}: its units went to "
            f"{date.before:.0%} of the calls nearest to it before, and {date.after:.0%} after. If "
            f"so, add `{date.event}: {{'{label}': {date.day:%Y-%m-%d}}}` to inputs.stations. The "
            "model is then tested on that change."
        )


def fit_study(files: StudyFiles) -> tuple[FitResult, FitResult]:
    """Fit the behaviour to all the calls, and for a fair test to the training calls alone."""
    settings, fleet = files.params.replay, None
    if source := files.params.inputs.fleet:
        standing = files.all_stations[files.all_stations["closed"].isna()]
        labels, agencies = station_labels(standing), standing["agency"]
        fleet = read_fleet(files.located(source), labels, settings.assumed.crew, agencies)
    logs = [files.log, files.training_log] if files.log.calls["held_out"].any() else [files.log]
    stations, router = files.all_stations, files.router

    # Both fits must time a call from the same moment, or the test would say nothing of the other.
    folds_pages = shows_unanswered_pages(logs[-1], stations, router, settings, fleet)

    def fit(number: int) -> FitResult:
        return fit_with_openings(logs[number], stations, router, settings, fleet, folds_pages)

    warm_up()  # once, and not in each process
    fits = list(parallel_map(fit, range(len(logs)), _SECONDS_A_FIT * len(logs)))
    return fits[0], fits[-1]
