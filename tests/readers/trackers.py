"""The same hour in each maker's layout: `BOUTS` from `BEDTIME`, and `BPM` every five minutes."""

import datetime
import io
import json
import struct

import fastavro
import fitdecode.utils
import xlsxwriter

from tests.readers.writing import pulse_wave, write

BEDTIME = datetime.datetime.fromisoformat("2024-05-14T23:00:00+02:00")
UNIX_S = int(BEDTIME.timestamp())
BOUTS = [(0, 600, 0), (600, 1200, 1), (1800, 1200, 2), (3000, 600, 3)]  # onset, length, class
BPM = {300 * i: 55 + i for i in range(12)}


def local(seconds, form="%Y-%m-%dT%H:%M:%S.000"):
    return (BEDTIME + datetime.timedelta(seconds=seconds)).strftime(form)


def zoned(seconds):
    return local(seconds, "%Y-%m-%dT%H:%M:%S+02:00")


def apple_record(kind, first_s, last_s, value, device="Watch"):
    start, end = (local(seconds, "%Y-%m-%d %H:%M:%S %z") for seconds in (first_s, last_s))
    return (
        f' <Record type="HK{kind}" sourceName="{device}" device="&lt;&lt;HKDevice: 0x1&gt;&gt;"\n'
        f'  startDate="{start}" endDate="{end}" value="{value}">\n'
        '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="0"/>\n </Record>'
    )


def apple_night(later_s=0):
    rate, sleep = "QuantityTypeIdentifierHeartRate", "CategoryTypeIdentifierSleepAnalysis"
    words = [
        f"HKCategoryValueSleepAnalysis{w}"
        for w in ("Awake", "AsleepCore", "AsleepDeep", "AsleepREM", "Asleep", "InBed")
    ]
    return [
        *(apple_record(rate, later_s + s, later_s + s, bpm) for s, bpm in BPM.items()),
        apple_record(rate, later_s + 70, later_s + 70, 120, "Cuff"),
        apple_record(f"{rate}VariabilitySDNN", later_s + 9, later_s + 9, 33),
        *(apple_record(sleep, later_s + s, later_s + s + n, words[c]) for s, n, c in BOUTS),
        apple_record(sleep, later_s - 900, later_s + 4000, words[4], "App"),
        apple_record(sleep, later_s - 900, later_s + 4000, words[5], "Phone"),
    ]


def write_apple(path, days=(0,)):
    return write(
        path,
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<!DOCTYPE HealthData [\n<!ATTLIST Broken>\n]>",
        '<HealthData locale="en_GB">',
        *(record for day in days for record in apple_night(86_400 * day)),
        '<WorkoutStatistics type="HKQuantityTypeIdentifierHeartRate" average="99"/>',
        "</HealthData>",
    )


def write_fit(path):
    def message(number, fields, *rows):
        """Each field is (number, struct code, FIT base type)."""
        sizes = b"".join(bytes([n, struct.calcsize(code), base]) for n, code, base in fields)
        layout = "<x" + "".join(code for _, code, _ in fields)
        definition = struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields)) + sizes
        return definition + b"".join(struct.pack(layout, *row) for row in rows)

    zero, stamp = UNIX_S - 631_065_600, (253, "I", 0x86)
    body = message(103, [stamp, (0, "I", 0x86)], (zero, zero + 7200))
    body += message(21, [stamp, (0, "B", 0), (1, "B", 0)], (zero, 74, 0))
    rates = (((zero + s) & 0xFFFF, bpm) for s, bpm in BPM.items())
    body += message(55, [(26, "H", 0x84), (27, "B", 2)], *rates)
    body += message(275, [stamp, (0, "B", 0)], *((zero + s + n, c + 1) for s, n, c in BOUTS))
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    path.write_bytes(content + struct.pack("<H", fitdecode.utils.compute_crc(content)))


def write_avro(path, later_s=0, seconds=2, codec="null"):
    """Of schema 6.5, whose `conversionFactor` replaces the ranges."""

    def typed(name, value):
        if isinstance(value, dict):
            fields = [{"name": key, "type": typed(key, item)} for key, item in value.items()]
            return {"type": "record", "name": name.upper(), "fields": fields}
        if isinstance(value, list):
            return {"type": "array", "items": typed(name, value[0])}
        return "long" if isinstance(value, int) else "float"

    timing = {"timestampStart": (UNIX_S + later_s) * 10**6, "samplingFrequency": 32.0}
    scale = {"physicalMin": -1, "physicalMax": 1, "digitalMin": -9, "digitalMax": 9}
    axes = {axis: [count] * 32 * seconds for axis, count in zip("xyz", (0, 0, 2048), strict=True)}
    record = {
        "schemaVersion": {"major": 6, "minor": 5, "patch": 0},
        "timezone": 7200,
        "rawData": {
            "accelerometer": timing | axes | {"imuParams": scale | {"conversionFactor": 1 / 2048}},
            "bvp": timing | {"values": pulse_wave(seconds, 32).tolist()},
        },
    }
    content = io.BytesIO()
    fastavro.writer(content, typed("root", record), [record], codec, sync_marker=b"s" * 16)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.getvalue())


def write_workbook(path):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy hh:mm:ss"}) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Study 7"])
        sheet = book.add_worksheet("Data")
        sheet.write_row(2, 1, ["Time", "Heart rate"])
        for row, (seconds, bpm) in enumerate(BPM.items(), 3):
            moment = BEDTIME.replace(tzinfo=None) + datetime.timedelta(seconds=seconds)
            sheet.write_row(row, 1, [moment, bpm])


def as_json(content):
    return lambda path: write(path, json.dumps(content))


def lines(*content):
    return lambda path: write(path, *content)


def named(words):
    return [(onset, length, words.split()[label]) for onset, length, label in BOUTS]


FITBIT_RATES = [
    {"dateTime": local(s - 7200, "%m/%d/%y %H:%M:%S"), "value": {"bpm": bpm, "confidence": 2}}
    for s, bpm in BPM.items()
]
FITBIT_LEVELS = [
    {"dateTime": local(s), "level": w, "seconds": n} for s, n, w in named("wake light deep rem")
]
RATES, STAGES, BOTH = (True, False), (False, True), (True, True)
EXPORTS = {
    "export.xml": (BOTH, write_apple),
    "monitor.fit": (BOTH, write_fit),
    "book.xlsx": (RATES, write_workbook),
    "heart_rate-2024-05-14.json": (RATES, as_json(FITBIT_RATES)),
    "fitbit-sleep.json": (STAGES, as_json({"sleep": [{"levels": {"data": FITBIT_LEVELS}}]})),
    "fitbit-intraday.json": (
        RATES,
        as_json(
            {
                "activities-heart": [{"dateTime": "2024-05-14"}],
                "activities-heart-intraday": {
                    "dataset": [{"time": local(s, "%H:%M:%S"), "value": v} for s, v in BPM.items()]
                },
            }
        ),
    ),
    "garmin-sleep.json": (
        BOTH,
        as_json(
            {
                "dailySleepDTO": {
                    "sleepStartTimestampGMT": 1000 * UNIX_S,
                    "sleepStartTimestampLocal": 1000 * (UNIX_S + 7200),
                },
                "sleepLevels": [
                    {
                        "startGMT": local(s - 7200),
                        "endGMT": local(s + n - 7200),
                        "activityLevel": float(w),
                    }
                    for s, n, w in named("3 1 0 2")
                ],
                "sleepHeartRate": [
                    {"value": v, "startGMT": 1000 * (UNIX_S + s)} for s, v in BPM.items()
                ],
            }
        ),
    ),
    "garmin-day.json": (
        RATES,
        as_json(
            {
                "startTimestampGMT": "2024-05-13T22:00:00.0",
                "startTimestampLocal": "2024-05-14T00:00:00.0",
                "heartRateValues": [[1000 * (UNIX_S + s), v] for s, v in BPM.items()],
            }
        ),
    ),
    "garmin-api.json": (
        BOTH,
        as_json(
            [
                {
                    "startTimeInSeconds": UNIX_S,
                    "startTimeOffsetInSeconds": 7200,
                    "timeOffsetHeartRateSamples": BPM,
                    "sleepLevelsMap": {
                        w: [{"startTimeInSeconds": UNIX_S + s, "endTimeInSeconds": UNIX_S + s + n}]
                        for s, n, w in named("awake light deep rem")
                    },
                }
            ]
        ),
    ),
    "polar-api.json": (
        BOTH,
        as_json(
            {
                "sleep_start_time": zoned(0),
                "sleep_end_time": zoned(3600),
                "hypnogram": {local(s, "%H:%M"): int(w) for s, _, w in named("0 3 4 1")},
                "heart_rate_samples": {local(s, "%H:%M"): v for s, v in BPM.items()},
            }
        ),
    ),
    "polar-sleep.json": (
        STAGES,
        as_json(
            [
                {
                    "sleepResult": {
                        "hypnogram": {
                            "sleepStart": zoned(0),
                            "sleepEnd": zoned(3600),
                            "sleepStateChanges": [
                                {"offsetFromStart": f"PT{s}S", "state": w}
                                for s, _, w in named("WAKE NONREM2 NONREM3 REM")
                            ],
                        }
                    }
                }
            ]
        ),
    ),
    "polar-day.json": (
        RATES,
        as_json(
            {
                "deviceDays": [
                    {
                        "date": "2024-05-14",
                        "samples": [
                            {"heartRate": v, "secondsFromDayStart": 23 * 3600 + s}
                            for s, v in BPM.items()
                        ],
                    }
                ]
            }
        ),
    ),
    "polar-session.json": (
        RATES,
        as_json(
            {
                "exercises": [
                    {
                        "samples": {
                            "heartRate": [
                                {"dateTime": local(s), "value": v} for s, v in BPM.items()
                            ]
                        }
                    }
                ]
            }
        ),
    ),
    "a.hrm": (
        RATES,
        lines(
            "[Params]",
            "Date=20240514",
            "StartTime=23:00:00.0",
            "Interval=300",
            "[HRData]",
            *(f"{v}\t0" for v in BPM.values()),
        ),
    ),
    "raw_hr_hr.csv": (
        RATES,
        lines(
            "start,duration,value",
            *(f'{zoned(s)},"[300,300]","[{BPM[s]},{BPM[s + 300]}]"' for s in range(3000, -1, -600)),
        ),
    ),
    "raw_bed_sleep-state.csv": (
        STAGES,
        lines("start,duration,value", f'{zoned(0)},"[600,1200,1200,600]","[0,1,2,3]"'),
    ),
    "withings.json": (
        BOTH,
        as_json(
            {
                "body": {
                    "series": [
                        {
                            "startdate": UNIX_S + s,
                            "enddate": UNIX_S + s + n,
                            "state": c,
                            "hr": {UNIX_S + at: v for at, v in BPM.items() if s <= at < s + n},
                        }
                        for s, n, c in BOUTS
                    ]
                }
            }
        ),
    ),
    "auto-export.json": (
        BOTH,
        as_json(
            {
                "data": {
                    "metrics": [
                        {
                            "name": "heart_rate",
                            "data": [
                                {"date": zoned(s), "Min": 40, "Avg": v} for s, v in BPM.items()
                            ],
                        },
                        {
                            "name": "sleep_analysis",
                            "data": [
                                {"startDate": zoned(s), "endDate": zoned(s + n), "value": w}
                                for s, n, w in named("Awake Core Deep REM")
                            ],
                        },
                    ]
                }
            }
        ),
    ),
    "apple.csv": (
        BOTH,
        lines(
            "sep=,",
            "type,sourceName,startDate,endDate,value",
            *(
                f"HKQuantityTypeIdentifierHeartRate,Watch,{zoned(s)},{zoned(s)},{v}"
                for s, v in BPM.items()
            ),
            f"HKQuantityTypeIdentifierStepCount,Watch,{zoned(9)},{zoned(9)},100",
            *(
                f"HKCategoryTypeIdentifierSleepAnalysis,Watch,{zoned(s)},{zoned(s + n)},{w}"
                for s, n, w in named("2 3 4 5")
            ),
        ),
    ),
    "samsung.csv": (
        STAGES,
        lines(
            "com.samsung.health.sleep_stage,1,1",
            "start_time,stage,time_offset,end_time",
            *(
                f"{local(s - 7200)},{40001 + c},UTC+0200,{local(s + n - 7200)},"
                for s, n, c in BOUTS
            ),
        ),
    ),
    "binning.json": (
        RATES,
        as_json(
            [
                {"heart_rate_min": 40, "heart_rate": v, "start_time": 1000 * (UNIX_S + s)}
                for s, v in BPM.items()
            ]
        ),
    ),
    "visbrain.txt": (
        STAGES,
        lines(
            "*Duration_sec\t3600",
            "*Datafile\ta.edf",
            *(f"{w}\t{s + n}" for s, n, w in named("Wake N2 N3 REM")),
        ),
    ),
}
"""For each name: whether it has heart rates and whether stages, and what writes it."""
