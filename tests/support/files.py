"""Small files of every format, written by other libraries or from the formats' descriptions."""

import io
import struct

import h5py
import numpy as np
import openpyxl
import pymseed
import scipy.io

Z = [0.0, 10.0, 25.5, 60.0]
SPEED = [1500.5, 1498.25, 1490.0, 1492.75]
LEVELS = list(zip(Z, SPEED, strict=True))


def rows(template, levels=LEVELS):
    return "".join(template.format(z=z, c=c) + "\n" for z, c in levels)


def seabird(columns, table, header="* NMEA Latitude = 30 00.00 N\n* NMEA Longitude = 030 00.0 W\n"):
    names = "".join(f"# name {n} = {code}: text [unit]\n" for n, code in enumerate(columns))
    body = "".join("".join(f"{value:11.7g}" for value in row) + "\n" for row in table)
    return (
        f"* Sea-Bird SBE 9 Data File:\n{header}{names}"
        f"# bad_flag = -9.990e-29\n# file_type = ascii\n*END*\n{body}"
    ).encode()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def argo(modes="R", flags="111"):
    """Casts whose second level is at 1000 dbar, 10 °C and 35 once adjusted, at 30°N 30°W."""
    file = io.BytesIO()
    netcdf = scipy.io.netcdf_file(file, "w")
    netcdf.createDimension("N_PROF", len(modes))
    netcdf.createDimension("N_LEVELS", 4)
    netcdf.createVariable("DATA_MODE", "c", ("N_PROF",))[:] = list(modes)
    netcdf.createVariable("LATITUDE", "d", ("N_PROF",))[:] = 30
    netcdf.createVariable("LONGITUDE", "d", ("N_PROF",))[:] = -30
    adjusted = {"PRES": [5, 1000, 1500], "TEMP": [20, 10, 5], "PSAL": [36, 35, 35]}
    axes = ("N_PROF", "N_LEVELS")
    for name, values in adjusted.items():
        for suffix, error in (("", 1), ("_ADJUSTED", 0)):
            netcdf.createVariable(name + suffix, "f", axes)[:] = [*np.add(values, error), 99999]
            netcdf.createVariable(f"{name}{suffix}_QC", "c", axes)[:] = list(flags + " ")
    netcdf.flush()
    return file.getvalue()


WATER = {
    "csv": "z,sound_speed\n" + rows("{z},{c}"),
    "json": f'{{"id": "abc", "z": {Z}, "sound_speed": {SPEED}}}',
    "xlsx": workbook(cast=[["Harbour"], [], ["Depth (m)", "Sound speed (m/s)"], *LEVELS]),
    "seabird": seabird(["avgsvCM", "depSM", "svCM"], [(1400, z, c) for z, c in LEVELS]),
    "sippican": "// MK21 EXPORT DATA FILE  (EDF)\nLatitude :  \nField1 :  Frame\n"
    "Field2 :  Depth (m)\nField3 :  Temperature (°C)\nField4 :  Sound Velocity (m/s)\n// Data\n"
    + rows("9AE9\t{z}\t12.0\t{c}"),
    "old sippican": "// This is a MK12 EXPORT DATA FILE  (EDF)\n"
    "Depth (m) - Temperature (°C) - Sound Velocity (m/s)\n" + rows("{z}\t12.0\t{c}"),
    "castaway": "% Device,CC1\n% Start latitude,-36.2\n% \nPressure (Decibar),Depth (Meter),"
    "Sound velocity (Meters per Second),\n" + rows("99,{z},{c},1026.1"),
    "kongsberg": "( SoundVelocity 1.0 0 202001010000 1 2 -1 0 0 A P 4 )\n" + rows("{z} {c}"),
    "caris": "[SVP_VERSION_2]\na.svp\nSection 2020-036 18:26:00 1:0:0 2:0:0\n" + rows("{z} {c}"),
    "bellhop": "'Title'\n50.0 ! Hz\n1\n'CVW'\n51 0.0 60.0\n"
    + rows("{z} {c} /")
    + "'A' 0.0\n60.0 1600.0 0.0 1.8 /\n",
}
# Each holds 15 °C at 0 m and -15 °C at 5,000 m.
AIR = {
    "table": "Height (km);Temperature (°C)\n0;15\n5;-15\n",
    "ncpaprop": "#% 0, Z0, km, 0.0\n#% 1, Z, km\n#% 2, U, m/s\n#% 3, T, degK\n"
    "0 3 288.15\n5 9 258.15\n",
    "ncpaprop by pressure": "#% 1, Z, m\n#% 2, P, mbar\n#% 3, RHO, g/cm3\n"
    "0 1013.25 1.22501e-3\n5000 540 7.28727e-4\n",
    "ncpaprop by speed": "#% 1, Z, km\n#% 2, T, K\n#% 3, C0, km/s\n0 1 0.34029\n5 1 0.32209\n",
    "infraga": "0 288.15 3 1 1.225e-3 1013.25\n5 258.15 9 2 7.287e-4 540\n",
    "infraga with w": "0 3 1 0 288.15 1.225e-3 1013.25\n5 9 2 0 258.15 7.287e-4 540\n",
    "wyoming": "12345 Observations\n\n" + "-" * 35 + "\n   PRES   HGHT   TEMP   DWPT   SKNT\n"
    "    hPa     m      C      C    knot\n" + "-" * 35 + "\n 1020.0    -50\n"
    " 1013.0      0   15.0   10.0     12\n  700.0   3000                   30\n"
    "  540.0   5000  -15.0            45\n\nStation information\n  Station number: 12345\n",
    "igra": "#USM00072520 2016 01 01 12 1100    3\n21 -9999 101300B    0   150B-9999\n"
    "30 -9999  -9999  3000 -9999 -9999\n10 -9999  54000  5000B -150B-9999\n",
}
WATER, AIR = (
    {name: data.encode("cp1252") if isinstance(data, str) else data for name, data in kind.items()}
    for kind in (WATER, AIR)
)
PROFILES = [*WATER.values(), *AIR.values(), argo()]


def hdf5(path, content, **keywords):
    """Write paths to arrays, and "path@name" to attributes."""
    with h5py.File(path, "w") as file:
        for key, value in content.items():
            name, _, attribute = key.partition("@")
            if attribute:
                file[name or "/"].attrs[attribute] = value
            else:
                file.create_dataset(name, data=value, **(keywords if np.ndim(value) else {}))
    return path


def mat5(path, variables, compress=True):
    """Write a dict as a struct, a list of dicts as a struct array, and a tuple as a cell."""

    def convert(value):
        if isinstance(value, dict):
            return {name: convert(field) for name, field in value.items()}
        if isinstance(value, list):
            types = [(name, object) for name in value[0]]
            return np.array([tuple(entry.values()) for entry in value], dtype=types)
        if isinstance(value, tuple):
            cells = np.empty(len(value), dtype=object)
            for index, cell in enumerate(value):
                cells[index] = cell
            return cells
        return value

    scipy.io.savemat(path, convert(variables), do_compression=compress, appendmat=False)
    return path


def mat73(path, variables):
    """Write what `mat5` does, as MATLAB's save -v7.3 lays it out."""

    def references(values):
        names = [f"#refs#/{next(counter)}" for _ in values]
        made = [write(file, name, value).ref for name, value in zip(names, values, strict=True)]
        return np.array(made, dtype=h5py.ref_dtype)[:, None]

    def write(parent, name, value):
        if isinstance(value, dict):
            group = parent.create_group(name)
            for key, field in value.items():
                write(group, key, field)
        elif isinstance(value, list):
            for key in value[0]:
                parent[f"{name}/{key}"] = references([entry[key] for entry in value])
        elif isinstance(value, tuple):
            parent[name] = references(value)
        elif isinstance(value, str):
            parent[name] = np.array([[ord(letter)] for letter in value], dtype="u2")
            parent[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            array = np.atleast_2d(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            parent[name] = array
        return parent[name]

    counter = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def sac(path, samples, rate, *, begin=0.0, order="<", place=()):
    """Write one channel that starts `begin` seconds after 2020-01-01T00:00Z."""
    floats, integers = [-12345.0] * 70, [-12345] * 40
    floats[0], floats[5], floats[31 : 31 + len(place)] = 1 / rate, begin, place
    integers[:7] = 2020, 1, 0, 0, 0, 0, 6
    integers[9], integers[15], integers[35] = len(samples), 1, 1
    header = struct.pack(f"{order}70f40i", *floats, *integers) + b"-12345  " * 24
    path.write_bytes(header + np.asarray(samples, f"{order}f4").tobytes())
    return path


def miniseed(station, samples, rate, *, begin=0.0, version=2):
    """Return Steim-2 records of one channel that starts `begin` seconds after 2020-01-01T00:00Z."""
    record = pymseed.MS3Record()
    record.sourceid, record.samprate = f"FDSN:XX_S{station:02}__B_D_F", rate
    record.formatversion, record.reclen = version, 512
    record.encoding = pymseed.DataEncoding.STEIM2
    record.starttime = 1_577_836_800 * 10**9 + round(begin * 1e9)
    return b"".join(record.generate(np.ascontiguousarray(samples, np.int32), "i"))
