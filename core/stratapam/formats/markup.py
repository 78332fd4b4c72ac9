"""Acoular's XML files, which hold a <pos> element for each microphone."""

import re
from xml.etree import ElementTree

from stratapam.errors import FormatError
from stratapam.formats import guards


def pos_attributes(text: str) -> list[dict[str, str]]:
    """Return each <pos> element's attributes, with their names in lower case."""
    if "<!DOCTYPE" in text:
        raise FormatError("the XML declares a document type, which is not read")
    with guards.damaged("XML"):
        # The text is decoded already, so the encoding that it declares no longer applies.
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.lstrip()))
    return [
        {key.lower(): value.strip() for key, value in element.attrib.items()}
        for element in root.iter()
        if element.tag.rpartition("}")[2].lower() == "pos"
    ]
