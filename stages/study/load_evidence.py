"""Load all that the stages before solve wrote."""

from pipeline.evaluation.study_data import StudyData
from pipeline.files import read_json
from pipeline.gis.geopackage import read_layer
from pipeline.network.graph import Network
from pipeline.study_folder.folder import StudyFolder
from pipeline.travel.roads import Driving
from stages.study.load_model_data import load_model_data


def load_evidence(study: StudyFolder) -> StudyData:
    """The model's data with the incidents, the roads (without shapes) and the fitted speeds."""
    paths = study.paths
    return StudyData(
        data=load_model_data(study),
        incidents=read_layer(paths.study, "incidents"),
        network=Network(
            read_layer(paths.network, "nodes"), read_layer(paths.network, "edges", geometry=False)
        ),
        driving=Driving(**read_json(paths.driving)),
        travel=study.params.travel,
    )
