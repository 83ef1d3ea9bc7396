"""The words that the search box knows: titles, modalities, and the labels that people put before a value."""

import re

from dicomseek.values.names.words import TITLES
from dicomseek.values.text.folding import fold


def _folded(words: str) -> frozenset[str]:
    return frozenset(fold(words).split())


_AFTER_A_NAME = TITLES | _folded("jnr snr mbbs frcr úr asszony bey hanım san sama")
_TITLES = _AFTER_A_NAME | _folded(
    """
    mister missus madam master dame lady lord doctor professor reverend fr sister nurse patient pat
    herrn hr fräulein frl doktor dent vet rer nat habil dipl ing mag univ priv doz pd oa patientin
    m monsieur madame mademoiselle docteur professeur pr patiente
    señor señora señorita sra srta don doña doctora dra profesor profesora profa lic paciente
    senhor senhora senhorita dona doutor doutora professora
    signor signore signora signorina sig sigra ra dott dottor dottore dottoressa ssa professore professoressa
    dhr heer meneer mijnheer mevr mevrouw mw mej drs ir dokter fru frk fröken frøken herra rouva
    pan pani panna lek mgr inż slečna mudr doc domnul doamna dl dna gospodin gospođa
    bay bayan sayın sn
    гн гжа господин госпожа гражданин гражданка др доктор проф профессор пан пані
    κ κος κα κύριος κυρία δρ
    السيد السيدة سيد سيدة الآنسة د دكتور دكتورة الدكتور الدكتورة آقای خانم دکتر מר גב גברת דר פרופ
    shri sri smt shrimati kumari श्री श्रीमती सुश्री डॉ bapak pak ibu bu encik puan ông bà
    """
)
# Written with no space between them and the name. Of two that begin alike, the longer is first.
_JOINED_BEFORE = "นางสาว นาง นาย น.ส. เด็กชาย เด็กหญิง ด.ช. ด.ญ. คุณ นพ. พญ. ดร.".split()
_JOINED_AFTER = "様 さま さん 殿 氏 君 くん ちゃん 先生 女士 小姐 太太 医生 醫生 医師 선생님 님 씨".split()
_TITLE_WITH_A_DOT = re.compile(r"(.+)\.([^.]{2,})")

# PS3.16 CID 33, with the retired terms of PS3.3 C.7.3.1.1.1 that archives still hold.
_MODALITIES = frozenset(
    """
    ANN AR ASMT AU BDUS BI BMD CFM CR CT CTPROTOCOL DG DMS DOC DX ECG EEG EMG EOG EPS ES FID GM HC HD IO IOL IVOCT IVUS
    KER KO LEN LS M3D MG MR NM OAM OCT OP OPM OPT OPTBSV OPTENF OPV OSS OT PA PLAN POS PR PT PX REG RESP RF RG RTDOSE
    RTIMAGE RTINTENT RTPLAN RTRAD RTRECORD RTSEGANN RTSTRUCT RWV SEG SM SMR SR SRF STAIN TEXTUREMAP TG US VA XA
    XAPROTOCOL XC DF DR DS EC MA SC ST
    """.split()
)
_OTHER_NAMES = {
    ("MR",): _folded("mri mrt irm rm rmn мрт"),
    ("CT",): _folded("tac tc tdm кт"),
    ("PT",): _folded("pet tep пэт"),
    ("NM",): _folded("spect"),
    ("US",): _folded("ultrasound ultraschall sono узи"),
    ("MG",): _folded("mammo mammogram mammography"),
    ("CR", "DX"): _folded("xray x-ray xr rx röntgen"),
    ("ECG",): _folded("ekg"),
}

# Each label, with the attributes that the value after it is looked for in.
_LABELS = {
    ("PatientBirthDate",): _folded("dob born birthdate geb geboren né née nacido nacida nato nata"),
    ("PatientID", "OtherPatientIDs"): _folded("id pid mrn patid pat-id patient"),
    ("AccessionNumber",): _folded("acc accn accno acc-nr accession"),
}


def is_title(word: str) -> bool:
    """Whether the word is a title, or several that are written as one, as in "Dr.med." and "Dipl.-Ing."."""
    if word in _JOINED_BEFORE or word in _JOINED_AFTER:
        return True
    pieces = [piece for piece in re.split(r"""[.\-"'׳״]""", fold(word)) if piece]
    if not pieces or len(word) == 1:  # With no dot, a letter is an initial.
        return False
    return "".join(pieces) in _TITLES or _TITLES.issuperset(pieces)


def may_follow_a_name(title: str) -> bool:
    """Whether it is still a title after a name. In "Smith Don" and "Müller M.", it is the given name."""
    letters = fold(title).replace(".", "")
    is_abbreviated = title.endswith(".") and len(letters) > 1
    return is_abbreviated or letters in _AFTER_A_NAME or title in _JOINED_AFTER


def without_joined_title(word: str) -> str:
    """The name in a word such as "山田様" or "Dr.Weber". Empty if no title is joined to it."""
    for title in _JOINED_BEFORE:
        if word.startswith(title):
            return word.removeprefix(title)
    for title in _JOINED_AFTER:
        if word.endswith(title):
            return word.removesuffix(title)
    found = _TITLE_WITH_A_DOT.fullmatch(word)
    return found[2] if found and is_title(found[1]) else ""


def modalities_called(word: str) -> tuple[str, ...]:
    """The modalities that the word is the code or a usual name of, in any case."""
    if word.upper() in _MODALITIES:
        return (word.upper(),)
    for codes, names in _OTHER_NAMES.items():
        if fold(word) in names:
            return codes
    return ()


def labelled_by(word: str) -> tuple[str, ...]:
    """The keywords of the attributes that a label such as "DOB:" stands for. Empty if the word is no label."""
    bare = fold(word).replace(".", "").strip(":#(")
    for keywords, labels in _LABELS.items():
        if bare in labels:
            return keywords
    return ()
