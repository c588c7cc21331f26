"""A small clean sample of each table that the importers read."""

import io

import openpyxl
import pyarrow as pa
from pyarrow import parquet
from scipy.io import savemat

import dc_gym

SAMPLES = {
    "sites": """site_id,name,latitude,longitude,tier,power_dbm,azimuth,parent
101,Town Hall roof,-37.81517,144.97476,macro,46,120,
102,Station Street,-37.81024,144.96256,macro,43.5,240,
103,Café minicell,-37.81239,144.9712,pico,30,,101
104,Park corner,-37.81179,144.96418,pico,24,,
""",
    "users": """user,latitude,longitude,weight,min_rate
Zoë Lee,-37.8146,144.9744,1,2.5
Bo Chen,-37.8101,144.9704,2.5,12
Cy Diaz,-37.8121,144.9644,1.5,
""",
    "cells": """cell,tier,parent,band
Mé,macro,,1800
M2,macro,,1800
P1,pico,Mé,3500
P2,pico,,3500
""",
    "long": """user,cell,rsrp,weight
Zoë Lee,Mé,-80.5,1
Zoë Lee,P1,-70,1
Zoë Lee,P2,,1
Bo Chen,M2,-91.25,2.5
Bo Chen,P2,-88,2.5
Bo Chen,Mé,-101,2.5
""",
    "wide": """user,Mé,M2,P1,P2,weight
Zoë Lee,-80.5,,-70,,1
Bo Chen,-101,-91.25,,-88,2.5
""",
}
PLAIN = tuple(SAMPLES)

# As other programs write them.
SAMPLES |= {
    "register": """Operator,Site,Sitelat,Sitelng,Freqband,Anttype,Powerdbw,Antenna height (ft),Tilt,Azimut
Alfa,7,48°51'24"N,2.352,1800,Macro Layer,16,100,4,120
Alfa,7,48°51'24"N,2.352,1800,Macro Layer,16,100,6,240
Alfa,8,48.857,2.354,3500,Microcell,-3,20,,
Bravo,9,48.858,2.355,1800,SECTOR,13,,,0
""",
    "log": """Time,PCI,EARFCN,RSRP,N1_PCI,N1_RSRP,N2_PCI,N2_RSRP,lat,lon
,,,dBm,,dBm,,dBm,deg,deg
2024-03-01 09:00:01,17,1300,-80,23,-90,,,48.1,11.5
2024-03-01 09:00:02,,,,,,,,48.1,11.5
2024-03-01 09:00:02,17,1300,-84,23,-86,31,-100,48.1,11.5
2024-03-01 09:00:04,23,1300,-85.5,17,-95,31,-200,48.1,11.5

End of log
""",
    "routes": """user,time,lat,lon
bus,2024-03-01T09:00:00Z,-37.8146,144.9744
car,2024-03-01T09:00:01Z,-37.8101,144.9704
bus,2024-03-01T09:00:03Z,-37.8145,144.9742
car,2024-03-01T09:00:02.5Z,-37.8102,144.9702
bus,2024-03-01T09:00:04Z,-37.8144,144.9741
""",
}
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="1"/>
<trk><name>bus</name><trkseg>
<trkpt lat="-37.8146" lon="144.9744"><ele>12</ele><time>2024-03-01T09:00:00Z</time></trkpt>
<trkpt lat="-37.8145" lon="144.9742"><time>2024-03-01T10:00:03+01:00</time></trkpt>
<trkpt lat="-37.8144" lon="144.9741"><time>2024-03-01T09:00:04Z</time></trkpt>
</trkseg></trk><trk><trkseg>
<trkpt lat="-37.8101" lon="144.9704"><time>2024-03-01T09:00:01Z</time></trkpt>
<trkpt lat="-37.8102" lon="144.9702"><time>2024-03-01T09:00:02.500Z</time></trkpt>
</trkseg></trk></gpx>
"""
SUMO = """<?xml version="1.0" encoding="UTF-8"?>
<!-- <configuration><output><fcd-output.geo value="true"/></output></configuration> -->
<fcd-export>
<timestep time="0.00"><vehicle id="0" x="144.9744" y="-37.8146" speed="6"/></timestep>
<timestep time="1.00"><person id="0" x="144.9704" y="-37.8101"/></timestep>
<timestep time="2.00"/>
<timestep time="2.50"><person id="0" x="144.9702" y="-37.8102"/></timestep>
<timestep time="3.00"><vehicle id="0" x="144.9742" y="-37.8145"/></timestep>
<timestep time="4.00"><vehicle id="0" x="144.9741" y="-37.8144"/></timestep>
</fcd-export>
"""


def typed_rows(text):
    """A sample's rows as a workbook holds them: numbers, texts and None."""

    def typed(field):
        try:
            return float(field)
        except ValueError:
            return field or None

    return [[typed(field) for field in row.split(",")] for row in text.splitlines()]


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_parquet(text):
    header, *rows = typed_rows(text)
    parquet.write_table(
        pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), data := io.BytesIO()
    )
    return data.getvalue()


def as_matlab(compressed=False, **variables):
    savemat(data := io.BytesIO(), variables, do_compression=compressed)
    return data.getvalue()


def write_samples(folder, **changed):
    """Write NAME.csv for every sample, or for the text or bytes given in its place."""
    for name, content in (SAMPLES | changed).items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())


def read_sample(folder, name, content=None, note=lambda text: None, **keywords):
    """The instance or trace that the samples give, with `content` in place of the sample `name`."""
    write_samples(folder, **({} if content is None else {name: content}))
    if name in ("sites", "users"):
        return dc_gym.read_sites(folder / "sites.csv", folder / "users.csv", note=note, **keywords)
    if name == "register":
        keywords.setdefault("accept", "operators")
        return dc_gym.read_sites(folder / "register.csv", note=note, **keywords)
    if name == "log":
        return dc_gym.read_signals(folder / "log.csv", note=note, **keywords)
    if name == "routes":
        return dc_gym.read_routes(folder / "routes.csv", folder / "sites.csv", note=note, **keywords)
    signals = folder / ("wide.csv" if name == "wide" else "long.csv")
    return dc_gym.read_signals(signals, folder / "cells.csv", note=note, **keywords)
