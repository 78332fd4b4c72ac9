"""XML files, such as Acoular's, which hold a <pos> element for each microphone."""

import re
from xml.etree import ElementTree

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.cells import to_number


def parse_xml(text: str) -> ElementTree.Element:
    if "<!DOCTYPE" in text:
        raise FormatError("the XML declares a document type, which is not read")
    with guards.damaged("XML"):
        # The text is decoded already, so the encoding that it declares no longer applies.
        return ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.lstrip()))


def tag(element: ElementTree.Element) -> str:
    """Return an element's name in lower case, without its namespace."""
    return element.tag.rpartition("}")[2].lower()


def pos_attributes(text: str) -> list[dict[str, str]]:
    """Return each <pos> element's attributes, with their names in lower case."""
    return [
        {key.lower(): value.strip() for key, value in element.attrib.items()}
        for element in parse_xml(text).iter()
        if tag(element) == "pos"
    ]


def attribute_number(text: str) -> float | None:
    """Return the number in an attribute, with either decimal mark, or None."""
    return to_number(text.replace(",", ".").replace("−", "-"))
