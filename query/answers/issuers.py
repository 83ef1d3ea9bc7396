"""Which PatientIDs more than one issuer has given out."""

from collections import defaultdict
from collections.abc import Collection

from dicomseek.engine.queries import MAX_WINDOW, terms
from dicomseek.mappings.fields import HEADER, VARIANTS
from dicomseek.mappings.views import View
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import split_values, text_of
from dicomseek.values.headers.identity import PATIENT_ID, patient_key
from dicomseek.values.text.folding import nfc


def with_several_issuers(reader: Reader, patient_ids: Collection[str]) -> set[str]:
    """Those of the IDs that belong to more than one patient in the whole archive, whatever a search has found."""
    values = [value for patient_id in patient_ids for value in split_values(patient_id, "LO") if value]
    patients: defaultdict[str, set[str]] = defaultdict(set)
    body = {"query": terms("PatientID", values), "_source": [HEADER, VARIANTS], "size": MAX_WINDOW}
    for hit in reader.in_view(View.ALL).hits(Level.PATIENT, body):
        for header in Entity(hit).variants:
            patients[nfc(text_of(header, PATIENT_ID))].add(patient_key(header))
    return {patient_id for patient_id in patient_ids if len(patients[nfc(patient_id)]) > 1}
