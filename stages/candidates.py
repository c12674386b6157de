"""Choose the sites on offer."""

from pipeline.geopackage import read_layer, write_geopackage
from pipeline.inputs.roads.ways import NO_ROAD
from pipeline.messages import announce, left_out, log, plural
from pipeline.network.candidates import (
    SiteNumbers,
    choose_sites,
    kept_station_notes,
    sparse_road_note,
)
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from stages.workflow.saved_places import save_site_numbers


def run(study: StudyFolder) -> None:
    """Write the candidate sites, the excluded street corners and the buffers that exclude them."""
    paths, params = study.paths, study.params
    names = ("area", "stations", "listed_sites", "pois", "exclusions", "districts")
    edges = read_layer(paths.network, "edges", geometry=False)
    numbers = SiteNumbers.open(paths.site_numbers)
    layers = choose_sites(
        {name: read_layer(paths.study, name) for name in names},
        read_layer(paths.network, "nodes"),
        edges,
        params.candidates,
        StudyFiles.of(study).max_snap_m,
        numbers,
    )
    save_site_numbers(numbers, layers["sites"])
    write_geopackage(layers, paths.candidates)
    existing = layers["sites"]["existing"]
    announce(
        f"A station could stand at {plural((~existing).sum(), 'new site')}, besides the "
        f"{existing.sum():,} of today."
    )
    if excluded := left_out(layers["excluded"]["reason"].value_counts().to_dict(), "street corner"):
        log.info(excluded.strip())
    if sparse := sparse_road_note(layers["sites"]):
        log.warning(sparse)
    stubs = edges.loc[edges["source_class"] == NO_ROAD, "u"]
    for note in kept_station_notes(layers["sites"], stubs):
        log.warning(note)
