"""What the headers of plain tables mean, in the common languages.

A pattern fits a header's whole key, or one whole word of it: never a few letters inside a word.
Lists of patterns have the most telling first.
"""

import re

from bglp.data.formats.amounts import UNSTATED
from bglp.data.formats.columns import key, words
from bglp.data.parsing.kinds import INSULIN, Use, rate_of

_UNIT = "(in)?(mgdl|mmoll?)?"
_SUGAR = (
    "gl[uyi][ck](ose|osa|osio|oosi|oza|os|oz|a?emi[aei]|amie|emi)|blutzucker|bloodsugar"
    "|blodsocker|blodsukker|bloedsuiker|verensokeri|血糖[值値]?|葡萄糖|глюкоз[аы]|"
    + key("グルコース")
)
_SHORT = "gl|glc|glu|gluc?k?|gly|bgl?|bz"
_SENSOR = "cgms?|sgv?|egv|fgm|isg"
_VALUE = "values?|valor|valeur|valore|wert|waarde|readings?|result|level|conc(entration)?"
_GLUCOSE = (
    f"(udt)?({_SENSOR}|(sensor|cgm|interstitial)({_SUGAR}|{_SHORT}|reading))({_VALUE})?{_UNIT}",
    f"(blood|historic)?({_SUGAR}|{_SHORT})({_VALUE})?{_UNIT}",
)
_GLUCOSE_WORD = re.compile(rf"{_SUGAR}|\b({_SHORT}|{_SENSOR}|cbg|dexcom|libre)\d*\b")
_NOT_A_SERIES = re.compile(
    r"\b(hypo|hyper|pred|interp|imput|smooth|ziel|calib|kalib)|(eingabe|trend|rate|time|type)\b"
    r"|\b(units?|id)$|\b(ts|date|mean|avg|average|median|min|max|sd|fasting|target|alert|alarm|status"
    r"|flag|input|filled|forecast|delta|diff|change|lag|infusion|isig|raw|serial)\b"
)
_METER = re.compile(
    r"\b(smbg|bgm|mbg|meter|finger\w*|strips?|scans?|manual\w*|capillary|cal|[ck]alibr\w+"
    r"|wizard|calculator|bg data|name and glucose)\b"
)
_OTHER_QUANTITY = re.compile(
    r"\b(hr|bpm|heart\w*|puls\w*|ibi|hrv|eda|gsr|bvp|acc|temp\w*|calories|kcal|mets?|weight"
    r"|sleep|spo2|systolic|diastolic|pressure|ketones?|cholesterol|iob|cob|battery|ratio|duration)\b"
)
# Headers that leave it to the file's or sheet's name, or to a column of kinds, to say what it is.
_UNSPOKEN = re.compile(
    rf"(?:{_VALUE}|val|value ?num|numeric value|measurement|qty|quantity|amount|dose|delivered"
    r"|column \d+|(?=mg|mmol))(?P<unit>( |mg|mmol).*)?"
)
SENSOR_RANK, WORD_RANK, UNIT_RANK, VALUE_RANK = 0, 2, 3, 4

TIME = (
    "(display|local)(date)?time",
    "(date(and)?time|timestamp|time|ts|bgts|zeitstempel|zeit|uhrzeit|horodatage|heure|hora|ora"
    "|tijd|tijdstip|tid|tidpunkt|czas|aika|时间|時間|日時|时刻|時刻|время|devicet[i]?me?|devicedttm"
    "|createdat)(utc|local)?",
    "date|datum|fecha|data|day|日期|日付|дата",
    "(?!.*(birth|zone|elapsed|inrange|update|internal|creation|end$))"
    ".*(time|date|zeit|fecha|hora|datum|epoch|dttm|tm$).*|timeof(?!birth).*",
    "unnamed0",
)
DAY_COUNT = (
    "(?!.*internal).*days?(from|since|after).*|(study|rel|relative)days?|day(n|no|nr|number)?"
)
STUDY = "study(id|no|nr|number|code)"  # a person's number in the study, or the study's own name
PERSON = (
    "usubjid",
    "(patient|subject|participant|person|user|pt|paciente|proband)(id|no|nr|number|code)|deidentid",
    "patient|subject|participant|person|user|paciente|proband|subjid|pid|pnum",
    STUDY,
    "id",
)
ADDED_PERSON = (*PERSON[:2], "subject|participant|proband|subjid", STUDY)
ROW_KIND = (
    "(event|record|reading|entry|data|measurement)?(type|kind)|source|description|event|variable"
)
SENSOR_ROW = (
    f"{_SENSOR}|cbg|auto(matic)?|(sensor|cgm|historic)({_SUGAR})?"
    "|(continuousglucose|interstitial).*"
)
METER_ROW = (
    "cal|mbg|smbg|bgm|[ck]alibration|alert|meter|(finger|blood)(stick|prick)?|strip|scan|manual"
    "|capillary|deviceevent"
)
# How a cell begins that says where a reading is from, under whatever header.
FROM_SENSOR = r"(cgm|egv|sgv|sensor|historic|interstitial|continuous)\b.*"
FROM_METER = (
    r"(smbg|bgm|[ck]alibration|(gluco)?meter|finger\w*|blood(?! glucose)|strip|scan|capillary"
    r"|venous|plasma|serum|urine|ketones?)\b.*"
)
SURELY_METER = "scan|strip|smbg|fingerstick"
UNIT_COLUMN = ".*glucoseunits?|units?|(value|result)units?|uom|unitofmeasure(ment)?"
LONG_ACTING = (
    r"\b(?:long|lang|slow|lent|prolong|basal|intermediate|nph|lantus|levemir|tresiba|toujeo"
    r"|glargin|detemir|degludec)"
)

# Words that may stand before or after the one that says what a column holds.
_SPARE = (
    "total|amount|value|volume|size|dose|input|intake|delivered|given|consumed|commanded|net|bwz"
    "|dietary|delivery|d?a[ck][ct]ion|of|de|di|in|acting|insulin[ae]?|abgegebenes|aufnahme|eingabe|menge|administered"
)
_AMOUNT_UNIT = (
    "(u|iu|ie|ui|e|unite?s?|unidades|g|gr|gram[mo]?e?s?)?"
    "((per)?(?P<span>[1-9][0-9]?)?(?P<per>h|hr|hour|min|minute))?"
)
_CARBS = (
    "carbs?|carbohydrates?|carboh?idrat(es|os|i)|cho|ch|kh|kohlenhydrate?|glucides|koolhydraten"
    "|kolhydrater|hidratosdecarbono|碳水(化合物)?|炭水化物|углеводы"
)
# What a column holds, the words that say so, and its rank among columns of the same kind.
_AMOUNTS = (
    ("carbs", f"(meal|food|estimated?)?({_CARBS})(estimated?)?", 0),
    ("carbs", "meals?(?=g)", 1),
    ("bolus", "bolus|bolo|(fast|rapid|short)(?=acting|insulin)|(?<=ion)rapid[ae]", 0),
    ("bolus", "(meal|food|correction|normal|extended|smb|auto)(bolus|insulin)", 1),
    (INSULIN, "insulin[ae]?", 2),
    ("basal", "basale?(rate)?", 0),
    ("basal", "(long|slow)(?=acting|insulin)|(?<=ion)lent[ae]", 0),
    ("activity", "steps|stepcount|activity|schritte", 0),
)
_STREAMS = re.compile(
    rf"{_SUGAR}|{_SHORT}|{_SENSOR}|{_CARBS}|insulin[ae]?|bolus(es)?|basal|doses?|meals?|foods?"
    "|nutrition|steps|activity|exercise|events?|treatments|entries|logs?|diary|data|readings"
    "|sensor|pump|export|dexcom|libre|clarity|heart|rate|hr|and"
)


def glucose_rank(header: str) -> int | None:
    """Return how surely a header names the readings, 0 being surest; None if not at all."""
    for rank, pattern in enumerate(_GLUCOSE):
        if re.fullmatch(pattern, key(header)):
            return rank
    text = words(header)
    if _NOT_A_SERIES.search(text) or is_meter(header) or "insulin" in text:
        return None
    if _GLUCOSE_WORD.search(text):
        return WORD_RANK
    if re.fullmatch(f"({_VALUE}|measurement)?(mgdl|mmoll?)", key(header)):
        return UNIT_RANK
    return VALUE_RANK if re.fullmatch(_VALUE, key(header)) else None


def amount_use(header: str) -> tuple[Use, int] | None:
    """Return what a column of meals or doses holds, and its rank; None for any other column."""
    for kind, core, rank in _AMOUNTS:
        pattern = f"({_SPARE}){{0,3}}({core})({_SPARE}){{0,3}}(?P<unit>{_AMOUNT_UNIT})(ofinsulin)?"
        if match := re.fullmatch(pattern, key(header)):
            if match["per"]:
                minutes = int(match["span"] or 1) * (60 if match["per"].startswith("h") else 1)
                return rate_of(kind, minutes), rank
            is_stated = match["unit"] and "rate" not in key(header)
            is_in_doubt = "basal" in key(header) and not is_stated
            return Use(UNSTATED if is_in_doubt else kind), rank
    return None


def is_meter(text: str) -> bool:
    return bool(_METER.search(words(text))) and not re.search(rf"\b({_SENSOR})\b", words(text))


def is_other_quantity(text: str) -> bool:
    return bool(_OTHER_QUANTITY.search(words(text)))


def is_stream_word(word: str) -> bool:
    """Tell whether a word of a file's name says what the file holds, rather than whose it is."""
    return bool(_STREAMS.fullmatch(key(word)))


def unspoken_unit(header: str) -> str | None:
    """Return any unit of a header such as 'Value (g)', or None for a header that says more."""
    match = _UNSPOKEN.fullmatch(words(header))
    unit = (match["unit"] or "").strip() if match else None
    return unit if re.fullmatch(f"{_UNIT}|{_AMOUNT_UNIT}|bpm|-", key(unit or "")) else None
