"""One record of a CSPro data file, as a table with its keys and descriptions."""

import hashlib
import json
import re
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, listed
from canceis_db.engine.sql import Sql, sql
from canceis_db.formats.cspro.csdb import Csdb, csdb, is_csdb
from canceis_db.formats.cspro.dcf import Dcf, parse_dcf
from canceis_db.formats.cspro.text_data import TextData, text_data
from canceis_db.formats.cspro.value_sets import described, groups, taken_for_missing
from canceis_db.formats.reading import Options, Source
from canceis_db.formats.text.decoding import Style, needs_code_page, read_text, style_of

_OTHER_FORMS = r"(?i).*\.(csv|tsv|skv|xlsx?|json|parquet|sav|dta|xpt|sas7bdat|rda|rdata|zip|pen|pff|dcf|csidx|csnot)"


def read_dcf(db: Database, path: str, encoding: str | None = None) -> Dcf:
    """A .dcf file shares the data's code page, unless it is sound as it is."""
    if not (file := db.path(path)).is_file():
        raise CanceisError(f"there is no dictionary '{path}'. A relative path starts from the working directory.")
    if is_csdb(str(file)):
        with csdb(db, str(file)) as data:
            return parse_dcf(data.dictionary(), path)
    return parse_dcf(read_text(str(file), encoding if needs_code_page(str(file)) else None), path)


def open_data(
    db: Database, dcf: Dcf, files: list[str], encoding: str | None
) -> AbstractContextManager[Csdb | TextData]:
    if not any(map(is_csdb, files)):
        if other := next((file for file in files if re.fullmatch(_OTHER_FORMS, file)), None):
            raise CanceisError(
                f"a dictionary is for CSPro's text data and .csdb files, and not for {Path(other).suffix}. Give such "
                "a file, or leave the dictionary out."
            )
        return text_data(db, dcf, files, encoding)
    if len(files) > 1 or encoding:
        raise CanceisError("a .csdb file is loaded alone and needs no encoding. Join several in CSPro first.")
    return csdb(db, files[0])


def fingerprint(files: list[str]) -> str | None:
    """None if one cannot be read."""
    digests = []
    try:
        for file in files:
            with Path(file).open("rb") as binary:
                digests.append(hashlib.file_digest(binary, "sha256").hexdigest())
    except OSError:
        return None
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def overlapping(db: Database, table_name: str) -> list[set[str]]:
    """Of a table that came from CSPro: each item that has subitems, with those."""
    families: dict[str, set[str]] = {}
    for origin in db.rows(sql("FROM spec.cspro_files WHERE table_name = $name"), name=table_name):
        for item in parse_dcf(origin["dictionary"], table_name).record(origin["record"]).items:
            if item.parent:
                families.setdefault(item.parent, {item.parent}).add(item.name)
    return list(families.values())


def read_cspro(db: Database, files: list[str], options: Options, into: Sql | None) -> Source:
    # Taken first, so that a file which changes as it is read is not later taken for the one that was loaded.
    origin: Row = {"files": [str(Path(file).resolve()) for file in files], "fingerprint": fingerprint(files)}
    if origin["fingerprint"] is None:
        raise CanceisError(f"cannot read '{files[0]}'. Check the file.")
    dcf = read_dcf(db, options.dictionary or files[0], options.encoding)
    (record := dcf.record(options.record)).refuse_attachments()
    ids = [item.name for item in record.ids]
    occurrence = "occurrence"
    while occurrence in (item.name.casefold() for item in record.columns):
        occurrence += "_"
    unit = options.unit or ids
    member = [occurrence] * (record.maximum > 1) if options.member is None else options.member
    numbered = occurrence if occurrence in map(str.casefold, member) else None
    with open_data(db, dcf, files, options.encoding) as data:
        if isinstance(data, Csdb):
            present = data.check(dcf)
        else:
            present = data.check(record, unit + member)
            if not numbered and {*map(str.casefold, unit)} == {*map(str.casefold, ids)}:
                data.check_cases(record)
        source = data.read(record, numbered, into)
    if record.name not in present:
        db.notices.append(f"'{files[0]}' has no {record.name} record, so the table is empty. Check the file.")
    origin["style"] = (Style() if isinstance(data, Csdb) else style_of(files[0], options.encoding))._asdict()
    labels, classes = [], []
    for item in record.columns:
        labels += (rows := list(described(item, item.name.casefold() in map(str.casefold, [*ids, *unit, *member]))))
        if doubtful := taken_for_missing(item, rows):
            db.notices.append(
                f"{item.name} is taken for a quantity, so {listed(doubtful)} counts as missing. If that is an answer, "
                "give canceis_variable its codes, or a max and missing that allow it."
            )
        classes += [
            {
                "variable": item.name,
                "class": label,
                "values": json.dumps([float(c) for c in own] if item.numeric else own),
            }
            for label, own in groups(item, rows).items()
        ]
    return replace(
        source,
        labels=labels,
        classes=classes,
        variable_labels={item.name: item.label for item in record.columns if item.label},
        unit=unit,
        member=member,
        origin=origin
        | {"record": record.name, "records": present, "dictionary": dcf.text, "encoding": options.encoding},
    )
