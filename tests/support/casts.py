"""One cast, written in the ways that survey instruments write theirs."""

import numpy as np

from tests.support.files import seabird

DEPTH = np.round(np.linspace(0.5, 39.5, 27), 2)
CELSIUS = np.round(12 - 6 * np.tanh((DEPTH - 15) / 8), 3)
# Medwin's equation, at a salinity of 35.
SPEED = np.round(1449.2 + 4.6 * CELSIUS - 0.055 * CELSIUS**2 + 0.016 * DEPTH, 2)
DOWN = list(zip(DEPTH, SPEED, CELSIUS, strict=True))
UP = [(z - 0.2, c + 0.3, t) for z, c, t in DOWN[-2::-1]]
ON_DECK = [(0.01 * (n % 3), 0.0, 21.0) for n in range(30)]
_DBAR = 1.0082  # for each metre, at 45°


def lines(template, levels=DOWN):
    return "".join(
        template.format(n=n, z=z, c=c, t=t, p=z * _DBAR, absolute=z * _DBAR + 10.1) + "\n"
        for n, (z, c, t) in enumerate(levels, 1)
    )


_SETTINGS = "".join(f"[Part {n}]\nGain={n}\nDepth and speed limits = 3 {n}\n" for n in range(40))
_LOGGER = "Model :\tX 1\nCalibrations :\n" + "7;0.0e+00;1.0e+00;0.0e+00\n" * 4 + "Tare :\t0.000\n"
_STAMP = "02/03/2021 10:00:{n:02}"
_SUMMARY = f"0.5, {min(SPEED)}\n39.5, {max(SPEED)}\n20.0, 1495\n11.7, 14.2\n"

CASTS = {
    "a line of facts": "CAST 3 41.5 -70.2 12:00 01/02/2021\n" + lines("{z} {c}"),
    "a sentence": "$XXS01,0,27,10,00,01,02,03,2021\n" + lines("{z:8.2f},{c}"),
    "a datagram": "$XXS12,00001,0027,100001,02,03,2021,"
    + lines("{z},{c},0.0,0.0,")
    + "4130.00,N,07012.00,W,0.0,probe*00\\\n",
    "dates and a battery": lines("3-2-21, 9:5:{n}, {c}, {z}, {t}, 4.2{n}"),
    "a long header": _SETTINGS
    + "[data]\n\n"
    + lines("2021-03-02,10:00:{n},{c},{z:07.2f},7.6", DOWN + UP),
    "in and out of the water": "Site: pier 4\nLatitude: 45.0\nPressure units: dBar\n"
    + lines("{p:06.3f}\t{t}\t{c:08.3f}", ON_DECK + DOWN + UP + ON_DECK),
    "numbered rows": "2\n2021 61 10:00:00\n41.5 -70.2\n27\nno remark\nnone\n"
    + lines("{n} {z} {c} {t} 35.0 0"),
    "units after semicolons": _LOGGER
    + "Date / Time\tSOUND VELOCITY;M/SEC\tPRESSURE;DBAR\tTEMPERATURE;C\tCalc. SOS; M/SEC\t\n"
    + lines(_STAMP + "\t{c}\t{p:.3f}\t{t}\t1500\t", DOWN + UP + ON_DECK),
    "slipped units and no tare": _LOGGER
    + "Date / Time\tSOUND VELOCITY;DBAR\tPRESSURE;C\tTEMPERATURE;\t\n"
    + lines(_STAMP + "\t{c}\t{absolute:.3f}\t{t}\t", ON_DECK + DOWN + UP),
    "headings behind semicolons": "Lat.: 045° 00.00' N\n1 P Press dbar 1.0 2.0\n;\n"
    "; Datasets Press Temp SOUND CMEAN\n;   [ dbar] [  °C] [  m/s] [ m/s ]\n;\n"
    + lines("{n:6} {p:8.3f} {t:8} {c:8} 1500.0"),
    "a summary first": "Bottom Depth (m): 45\n<END>\n\nDepth, SV\nm, m/s\n\n"
    + f"{_SUMMARY}\n{_SUMMARY}\n"
    + lines("{z}, {c}", DOWN + UP),
    "headings as settings": "[Meta]\nColumns=Time,SV,Depth\nUnits=hh:mm,m/s,m\n[Data]\n"
    + lines("10:{n},{c},{z}"),
    "spaces in the time": "Date / Time Depth (m) SV (m/s)\n" + lines(_STAMP + " {z} {c}"),
    "a long footer": "DEPTH (M) VELOCITY (M/S) TEMP (C)\n"
    + lines("{z} {c} {t}")
    + "0 0 0\n*** NAV ***\nBottom (m): 45.0\n$GPGGA,1,2\n12 knots of wind\n",
    "a cell in the air": seabird(
        ["depSM", "svCM", "c0S/m"],
        [(z, 1460, 1e-4) for z, _, _ in ON_DECK]
        + [(z, c, 3.7) for z, c, _ in DOWN + UP]
        + [(z, 1455, 0.2) for z, _, _ in ON_DECK],
    ).decode(),
}
