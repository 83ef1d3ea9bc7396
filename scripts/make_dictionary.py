"""Write values/dictionary/dictionary.tsv from pydicom's copy of PS3.6 and highdicom's copy of the PS3.3 module tables.

    uv run --with highdicom scripts/make_dictionary.py

The table decides which attributes have fields and at which level, so a change to it is a new index format.
"""

import json
from collections import defaultdict
from importlib import metadata, resources
from pathlib import Path

from pydicom.datadict import DicomDictionary, RepeatersDictionary

SERIES_ENTITIES = {"Series", "Equipment", "Frame of Reference"}
# Query keys of PS3.4 C.6 and retired attributes, which today's modules do not list.
OUTSIDE_THE_MODULES = {
    "patient": """OtherPatientIDs EthnicGroup PatientBirthName PatientMotherBirthName MedicalRecordLocator
        PatientAddress PatientTelephoneNumbers CountryOfResidence RegionOfResidence MilitaryRank
        BranchOfService PatientReligiousPreference NumberOfPatientRelatedStudies
        NumberOfPatientRelatedSeries NumberOfPatientRelatedInstances""",
    "study": """ModalitiesInStudy SOPClassesInStudy AnatomicRegionsInStudyCodeSequence OtherStudyNumbers
        NumberOfStudyRelatedSeries NumberOfStudyRelatedInstances StudyComments StudyStatusID
        StudyPriorityID ReasonForStudy RequestingPhysician IssuerOfAdmissionID StudyUpdateDateTime""",
    "series": "NumberOfSeriesRelatedInstances",
}
AMBIGUOUS_VRS = {"US or SS": "xs", "OB or OW": "OW", "US or OW": "ox", "US or SS or OW": "ox"}


def levels() -> dict[str, str]:
    tables = resources.files("highdicom") / "_standard"
    attributes = json.loads((tables / "module_attribute_map.json").read_text())
    entities = defaultdict(set)
    modules = defaultdict(set)
    for iod in json.loads((tables / "iod_module_map.json").read_text()).values():
        for module in iod:
            for attribute in attributes.get(module["key"], []):
                if not attribute["path"]:
                    entities[attribute["keyword"]].add(module["ie"])
                    modules[attribute["keyword"]].add(module["key"])
    found = {keyword: level for level, words in OUTSIDE_THE_MODULES.items() for keyword in words.split()}
    for keyword, owners in entities.items():
        if "Patient" in owners:
            found[keyword] = "patient"
        elif "Study" in owners:
            found[keyword] = "study"
        # What describes a PET series but one CT image (ConvolutionKernel) has to stay with the image.
        elif owners & SERIES_ENTITIES and ("Image" not in owners or "general-series" in modules[keyword]):
            found[keyword] = "series"
    return found


def main() -> None:
    level_of = levels()
    entries = {f"{tag:08X}": entry for tag, entry in DicomDictionary.items()} | RepeatersDictionary
    sources = ", ".join(f"{name} {metadata.version(name)}" for name in ("pydicom", "highdicom"))
    lines = [f"# tag, keyword, VR, VM, level. By scripts/make_dictionary.py from the tables of {sources}."]
    for tag, (vr, vm, _, _, keyword) in sorted(entries.items()):
        if keyword and vr != "NONE":
            lines.append("\t".join([tag, keyword, AMBIGUOUS_VRS.get(vr, vr), vm, level_of.get(keyword, "instance")]))
    (Path(__file__).parent.parent / "values" / "dictionary" / "dictionary.tsv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
