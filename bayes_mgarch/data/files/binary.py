"""Name the binary formats that are not read, so that a refusal does not blame the encoding."""

import re

from bayes_mgarch.exceptions import DataError

_SIGNATURES = {
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS data set",
    rb"\$FL[23]": "an SPSS file",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"New MicroTSP|EViews File": "an EViews workfile",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file (a saved fit is opened by load)",
    rb"ARROW1|FEA1": "a Feather or Arrow file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"SQLite format 3": "an SQLite database",
    rb"(?s:.{8})DUCK[\x00-\x7f]\x00": "a DuckDB database",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
    rb"Obj\x01|ORC[\x00-\x1f]": "an Avro or ORC file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive",
    rb"(?s:.{257})ustar": "a tar archive",
}
#: The members by which a zip archive shows that it is a document.
_MEMBERS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "Index/Document.iwa": "a Numbers file",
    "word/document.xml": "a Word document",
}


def _refuse(name: str) -> DataError:
    return DataError(f"This is {name}, which is not read. Export the table as CSV or Parquet.")


def refuse_known(content: bytes) -> None:
    """Refuse a file that begins as one of the formats does."""
    for signature, name in _SIGNATURES.items():
        if re.match(signature, content[:300]):
            raise _refuse(name)


def refuse_document(members: list[str]) -> None:
    """Refuse a zip archive that is one of the formats."""
    for member in _MEMBERS.keys() & members:
        raise _refuse(_MEMBERS[member])
