"""A program written against the first release. It prints all that it finds in an index, as JSON.

python -m tests.release.program INDEX
"""

import json
import sys
import warnings

from dicomseek import Archive, InvalidKey, matches, translate
from tests.factory import dataset
from tests.formats.samples import STORED
from tests.server.running import serving

QUESTIONS = [
    ([], {}),
    (["PatientName=muller*"], {}),
    (["PatientName=*LLER^j*"], {"case_sensitive": True}),
    (["PatientName=yamada tarou"], {"fuzzy": True}),
    (["PatientName=山田*"], {}),
    (["StudyDate=20030101-20101231", "StudyTime=07-19"], {}),
    (["StudyDate=20240102", "StudyTime=06", "TimezoneOffsetFromUTC=-0500"], {}),
    (["Modality=CT,MR", "SliceThickness<=5"], {}),
    (["Modality!=OT", "Rows>=128"], {}),
    (["ModalitiesInStudy=SR"], {}),
    (["NumberOfStudyRelatedInstances>1"], {}),
    (["PatientAge>=40"], {}),
    (["StudyDescription=*schadel*"], {"text_ignore_case": True, "text_ignore_accents": True}),
    (['AccessionNumber=""'], {"empty_value_matching": True}),
    (["ProcedureCodeSequence.CodeValue=A", "ProcedureCodeSequence.CodeMeaning=K*"], {}),
    (["AcquisitionDateTime=2024010211"], {}),
    (["0099[ACME]01<0"], {}),
    (["0009[GEMS_IDEN_01]01=GE*"], {}),
    (["ImageComments=x*"], {}),
    (["StudyDate=20240230"], {}),
]


def plain(answers):
    return [{str(element.tag): repr(element.value) for element in answer.iterall()} for answer in answers]


def answer(archive, keys, level, options):
    try:
        return {
            "found": plain(archive.find(keys, level=level, **options)),
            "page": plain(archive.find(keys, level=level, sort="PatientID:desc", offset=1, limit=2, **options)),
            "count": archive.count(keys, level=level, **options),
            "paths": list(archive.paths(keys, level=level, **options)),
            "level": translate(keys, level=level, **options).level,
            "verdicts": [matches(keys, dataset(one), **options) for one in STORED],
        }
    except InvalidKey as error:
        return {"refused": error.tag}


def answers(index):
    with Archive(index) as archive, serving(index) as server:
        found = {
            f"{keys} {options} at {level}": answer(archive, keys, level, options)
            for keys, options in QUESTIONS
            for level in ("patient", "study", "series", "instance")
        }
        found["whole headers"] = plain(archive.find(level="instance", all_attributes=True))
        found["free text"] = sorted(map(str, plain(archive.search("muller schadel"))))
        status = archive.status()
        found["status"] = [status.patients, status.studies, status.series, status.instances, status.files]
        for target in ("studies?PatientName=*a*&includefield=all", "series?Modality=CT", "instances?limit=9&offset=3"):
            found[target] = server.qido(target)
        found["C-FIND"] = plain(
            server.find("STUDY", {"PatientName": "*e*", "StudyDate": "", "ModalitiesInStudy": ""})[0]
        )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    json.dump(answers(sys.argv[1]), sys.stdout)
