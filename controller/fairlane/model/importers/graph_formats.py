"""GraphML and GML as lists of nodes and edges.

networkx's readers give no lines, expand XML entities, and refuse the Topology Zoo's repeated labels
and undeclared parallel edges.
"""

import html
import io
import re
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

import defusedxml.sax
from defusedxml import DefusedXmlException

from fairlane.model.document import MAX_NESTING, MAX_VALUE_LENGTH
from fairlane.model.errors import InputError

MAX_ELEMENTS = 52_000

_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')


@dataclass(slots=True)
class Element:
    """A node or an edge. Attribute names are in lower case."""

    line: int
    attributes: dict[str, str] = field(default_factory=dict)


@dataclass
class Graph:
    file: str
    nodes: list[Element] = field(default_factory=list)
    edges: list[Element] = field(default_factory=list)
    directed: bool = False

    def add(self, kind: str, line: int) -> Element:
        if len(self.nodes) + len(self.edges) >= MAX_ELEMENTS:
            raise self.error(f"there are more than the limit of {MAX_ELEMENTS:,} nodes and edges", line)
        element = Element(line)
        (self.nodes if kind == "node" else self.edges).append(element)
        return element

    def check_depth(self, depth: int, line: int) -> None:
        if depth > MAX_NESTING:
            raise self.error(f"the nesting is deeper than the limit of {MAX_NESTING}", line)

    def error(self, cause: str, line: int | None, hint: str = "export the graph again") -> InputError:
        return InputError(cause, file=self.file, line=line, hint=hint)


def read_gml(text: str, file: str) -> Graph:
    graph = Graph(file)
    opened: list[tuple[str, int]] = []
    element, key = None, None
    line, position = 1, 0
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        line += text.count("\n", position, match.start())
        position = match.start()
        if token[0] == "#":
            continue
        if token == '"':
            raise graph.error("a quotation mark is never closed", line, "close it")
        if key is None and token == "]" and opened:
            opened.pop()
        elif key is None:
            if not re.fullmatch(r"[^\W\d][\w.-]*", token):
                raise graph.error(f"expected a GML key, not {token[:40]!r}", line, 'write `key "value"`')
            key = token.lower()
        elif token == "]":
            raise graph.error(f"{key[:40]} has no value", line, 'write `key "value"`')
        elif token == "[":
            opened.append((key, line))
            graph.check_depth(len(opened), line)
            if len(opened) == 2:
                element = graph.add(key, line) if key in ("node", "edge") else None
            key = None
        else:
            if len(opened) == 2 and element:
                element.attributes[key] = html.unescape(token[:1000].strip('"')).strip()
            elif len(opened) == 1 and key == "directed":
                graph.directed = token == "1"
            key = None
    if opened:
        raise graph.error(f"`{opened[-1][0]} [` is never closed", opened[-1][1], "is the file cut short?")
    return graph


def read_graphml(text: str, file: str) -> Graph:
    handler = _GraphmlHandler(Graph(file))
    start = len(text) - len(text.lstrip())  # XML forbids even a blank line before its declaration
    handler.skipped_lines = text.count("\n", 0, start)
    try:
        defusedxml.sax.parse(io.StringIO(text[start:]), handler)
    except SAXParseException as error:
        cause = f"this is not valid XML: {error.getMessage()}"
        raise handler.graph.error(cause, (error.getLineNumber() or 1) + handler.skipped_lines) from None
    except DefusedXmlException:
        cause = "XML entities and external references are not allowed"
        raise handler.graph.error(cause, handler.line, "remove the <!DOCTYPE>") from None
    return handler.graph


class _GraphmlHandler(ContentHandler):
    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self.graph = graph
        self.skipped_lines = 0
        self._opened: list[str] = []
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}, "all": {}}
        self._key: dict[str, str] = {}  # the attributes of the <key> or <data> being read
        self._element = Element(0)
        self._text = ""

    @property
    def line(self) -> int:
        return int(self._locator.getLineNumber()) + self.skipped_lines  # type: ignore[attr-defined]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        self._opened.append(tag)
        self.graph.check_depth(len(self._opened), self.line)
        self._text = ""
        if self._opened[0] != "graphml":
            raise self.graph.error(f"this XML is <{tag[:40]}>, not GraphML", self.line)
        if tag == "hyperedge" or (tag == "graph" and len(self._opened) > 2):
            raise self.graph.error("hyperedges and nested graphs cannot be imported", self.line, "flatten it")
        if tag in ("key", "data"):
            self._key = dict(attrs.items())
        if tag == "key":
            self._key_names[attrs.get("id", "")] = attrs.get("attr.name", attrs.get("id", "")).lower()
        elif tag == "graph":
            self.graph.directed = attrs.get("edgedefault") == "directed"
        elif tag in ("node", "edge"):
            self._element = self.graph.add(tag, self.line)
            self._element.attributes |= self._defaults["all"] | self._defaults[tag] | dict(attrs.items())

    def characters(self, content: str) -> None:
        if len(self._text) < MAX_VALUE_LENGTH:
            self._text += content

    def endElement(self, name: str) -> None:
        tag = self._opened.pop()
        text = self._text.strip()[:1000]
        defaults = self._defaults.get(self._key.get("for", "all"))
        if tag == "default" and defaults is not None and len(defaults) < 100:
            defaults[self._key_names.get(self._key.get("id", ""), "")] = text
        elif tag == "NodeLabel" and text:  # yEd
            self._element.attributes.setdefault("label", text)
        elif tag == "data" and self._opened[-1] in ("node", "edge"):
            key = self._key.get("key", "")
            attribute = self._key_names.get(key, key.lower())
            # The Zoo repeats ids as data, and edges refer to the XML attribute.
            if attribute not in ("id", "source", "target"):
                self._element.attributes[attribute] = text
