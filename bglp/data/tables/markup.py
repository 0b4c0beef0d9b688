"""XML within the limits, and its elements as the records that JSON would give."""

import io
import re
from collections import defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from bglp.data.tables import limits
from bglp.data.tables.records import Record
from bglp.errors import InputError


def parse_xml(path: Path, text: bytes) -> Element:
    """Return the root. `text` is UTF-8 by now, whatever it declares."""
    stream = io.BytesIO(text)
    if declaration := re.match(rb"\s*(<\?xml[^>]*>)?", text):
        stream.seek(declaration.end())
    limits.check_nesting(path, 0, text.count(b"<") - text.count(b"</"))
    depth = 0
    try:
        for event, _ in (parsing := ElementTree.iterparse(stream, ("start", "end"))):
            depth += 1 if event == "start" else -1
            limits.check_nesting(path, depth, 0)
    except DefusedXmlException:
        raise entities_refused(path) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    return parsing.root


def entities_refused(path: Path) -> InputError:
    return InputError(f"{path} declares XML entities, which are not allowed")


def as_record(element: Element) -> Record:
    """Return attributes and children as fields. Children that share a tag make a list."""
    record: Record = {local_name(name): text for name, text in element.attrib.items()}
    if (element.text or "").strip():
        record["value"] = element.text
    children = defaultdict(list)
    for child in element:
        children[local_name(child.tag)].append(child)
    is_list = len(children) == 1 and not element.attrib  # even of one, as in <Meals><Meal/></Meals>
    for tag, (first, *others) in children.items():
        if others or (is_list and len(first) + len(first.attrib) > 1):
            record[tag] = [as_record(child) for child in (first, *others)]
        else:
            record[tag] = as_record(first) if len(first) or first.attrib else first.text
    return record


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]
