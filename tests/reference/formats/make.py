"""Write one generated table in four formats. It needs xlwt, hdf5storage, and R with haven."""

import struct
import subprocess
import zipfile

import hdf5storage
import numpy as np
import pandas as pd
import xlwt

rng = np.random.default_rng(0)
curves = rng.normal(size=(12, 6)).round(3)
table = pd.DataFrame({"id": [f"s{k}" for k in range(12)], "y": rng.normal(size=12).round(3)})
table[[f"t{k}" for k in range(1, 7)]] = curves
table.to_csv("table.csv", index=False)
rows = [list(table), *table.to_numpy().tolist()]

book = xlwt.Workbook()
sheet = book.add_sheet("data")
for i, row in enumerate(rows):
    for j, cell in enumerate(row):
        sheet.write(i, j, cell)
book.save("table.xls")

ids = table.id.to_numpy(object)[:, None]
arrays = {"id": ids, "y": table[["y"]].to_numpy(), "t": curves}
hdf5storage.savemat("table_v73.mat", arrays, format="7.3", store_python_metadata=False)
write_sas = 'haven::write_sas(read.csv("table.csv"), "table.sas7bdat")'
subprocess.run(["Rscript", "-e", write_sas], check=True)


def record(kind, body=b""):
    """One record of a binary workbook, as [MS-XLSB] lays it out. No free program writes these."""
    return (
        (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128]))
        + bytes([len(body)])
        + body
    )


def text(value):
    return struct.pack("<I", len(value)) + value.encode("utf-16-le")


cells = b""
for i, row in enumerate(rows):
    cells += record(0, struct.pack("<I", i) + bytes(13))
    for j, cell in enumerate(row):
        place = struct.pack("<II", j, 0)
        cells += (
            record(6, place + text(cell))
            if isinstance(cell, str)
            else record(5, place + struct.pack("<d", cell))
        )
size = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
one_sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data"))
with zipfile.ZipFile("table.xlsb", "w") as archive:
    archive.writestr(
        "xl/workbook.bin", record(131) + record(143) + one_sheet + record(144) + record(132)
    )
    relation = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
    archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{relation}</Relationships>")
    archive.writestr(
        "xl/worksheets/sheet1.bin",
        record(129) + size + record(145) + cells + record(146) + record(130),
    )
