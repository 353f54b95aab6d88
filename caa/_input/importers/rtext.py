"""rdata's parser and converter, made to handle each distinct text once.

On its own, rdata builds an object for every cell of text, and a year's landings have millions.
These classes rest on rdata's private ones, so `rfiles` uses them only with the versions it knows.
"""

from typing import Any

from rdata.conversion import SimpleConverter
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

_XDR = b"X\n"
_HAS_ATTRIBUTES = 2


def parse(data: bytes) -> RData:
    """What R's `serialize` wrote in binary."""
    return _Parser(data).parse_all()


class _Parser(ParserXDR):
    def __init__(self, data: bytes) -> None:
        body = memoryview(data)[len(_XDR) :]
        super().__init__(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        self._texts: dict[bytes, RObject] = {}
        self._char = RObjectType.CHAR.value

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        # A text is four bytes of flags that end with its type, four of length, and its letters.
        start, head = self.file.tell(), self.file.read(8)
        key = b""
        if info_int is None and head[3] == self._char and not head[2] & _HAS_ATTRIBUTES:
            key = head + self.file.read(max(int.from_bytes(head[4:], signed=True), 0))
            if key in self._texts:
                return self._texts[key]
        self.file.seek(start)
        found = super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        if key:
            self._texts[key] = found
        return found


class Converter(SimpleConverter):
    def _convert_next(self, data: Any) -> Any:
        if id(data) in self.references and data.info.type is RObjectType.CHAR:
            return self.references[id(data)]
        return super()._convert_next(data)
