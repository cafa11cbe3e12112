import numpy as np
import pytest

from dynamics import EciStates, InputError, InputWarning
from guidance import read_states

HEADER = "name,r_m,t_m,n_m,vr_m_s,vt_m_s,vn_m_s\n"
CLEAN = HEADER + "Ørsted,-790.15,-1250.5,0,-0.136,1.7228,2e-5\nBéta,1777.895,373.5,46,0.5,-1.5,0\n"
ROWS = [[-790.15, -1250.5, 0, -0.136, 1.7228, 2e-5], [1777.895, 373.5, 46, 0.5, -1.5, 0]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "decimal commas": EUROPEAN,
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("1250", "1.250").replace("1777", "1.777"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "quoted thousands": CLEAN.replace("-1250.5", '"-1,250.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "aligned with spaces": "# " + CLEAN.replace(",", "   "),
    "padded cells": CLEAN.replace(",", " , "),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "Fortran exponent": CLEAN.replace("2e-5", "2.0D-05"),
    "capitals": CLEAN.replace(HEADER, HEADER.upper()),
    "units in brackets": CLEAN.replace(HEADER, "Name,R (m),T [m],N/m,Vr (m/s),V_t [m/s],vn_mps\n"),
    "title and empty rows": 'Slots "rev. 2, r_m,,\n\n' + CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "comments": CLEAN + "# B,1,2\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "column order": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.split("\n")),
    "kilometres": (
        "name,r_km,t_km,n_m,vr_km_s,vt_m_s,vn_mm_s\n"
        "Ørsted,-0.79015,-1.2505,0,-0.000136,1.7228,0.02\nBéta,1.777895,0.3735,46,5e-4,-1.5,0\n"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", SAME)
def test_a_table_reads_the_same_however_it_was_saved(how, save):
    states, epoch = read_states(save("states.csv", SAME[how]))
    assert (states.names, states.inertial, epoch) == (("Ørsted", "Béta"), False, None)
    np.testing.assert_allclose(states.rows, ROWS, rtol=1e-15)  # one rounding, in km to m


@pytest.mark.parametrize("line_end", ["\n", "\r"])
def test_a_legacy_code_page_is_read_and_the_guess_is_shown(save, line_end):
    text = line_end.join(EUROPEAN.splitlines())
    with pytest.warns(InputWarning, match="Windows-1252, line 2 has 'Ørsted"):
        states, _ = read_states(save("states.csv", text.encode("cp1252")))
    assert (states.names, states.rows.tolist()) == (("Ørsted", "Béta"), ROWS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + 'a,"1,234",0,0,0,0,0', r"line 2, r_m = '1,234': this could be 1234 or 1\.234"),
        (HEADER.replace(",", ";") + "a;1.234;0;0;0;0;0", r"could be 1\.234 or 1234"),
        (EUROPEAN.replace("373,5", "373.5"), "line 3, t_m.*line 2 has.*one decimal mark"),
        (HEADER + "a,1,5,0,0,0,0,0", "line 2.*semicolons between numbers"),
        (HEADER + "a,1,0,0", "line 2: its cells number 4 and the titles 7"),
        (CLEAN.replace("r_m,", "r,", 1), "'r': the unit is not clear; title it r_m or r_km"),
        (CLEAN.replace("t_m,", "t_ft,", 1), "'t_ft': the unit is not clear"),
        (CLEAN.replace("n_m,", "t_km,", 1), "t_m and t_km give the same thing"),
        (CLEAN.replace(",vn_m_s", ""), "missing; add vn_m_s"),
        (CLEAN.replace("373.5", "NaN"), "line 3, t_m = 'NaN': give a finite number"),
        (CLEAN.replace("373.5", "1e999"), "line 3, t_m = '1e999'"),
        (CLEAN.replace("373.5", ""), "line 3, t_m = ''"),
        (CLEAN.replace("Béta", "Ørsted"), "line 3, name.*line 2 has this name too"),
        (CLEAN.replace("Ørsted", '"Ørsted'), "line 2: a quotation mark is not closed"),
        (CLEAN + "Total,1,2,3,4,5,6", "line 4 = 'Total'"),
        (HEADER, "no rows"),
        ("", "empty"),
        ("1,2,3,4,5,6", "no header"),
        (HEADER + ",1,0,0,0,0,0\n" * 10_001, "limit of 10,000 rows"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
    ],
    ids=lambda each: repr(each[-24:]),
)
def test_an_unclear_table_is_refused_with_the_place_and_the_cause(content, message, save):
    with pytest.raises(InputError, match=rf"states\.csv.*{message}"):
        read_states(save("states.csv", content))


def test_other_cells_settle_whether_a_comma_is_decimal(save):
    tabs = HEADER.replace(",", "\t")
    assert read_states(save("a.csv", tabs + "a\t1,234\t0,5\t0\t0\t0\t0"))[0].rows[0, 0] == 1.234
    assert read_states(save("b.csv", tabs + "a\t1,234\t0.5\t0\t0\t0\t0"))[0].rows[0, 0] == 1234


def test_a_name_may_start_like_a_comment(save):
    assert read_states(save("a.csv", CLEAN.replace("Béta", "#2")))[0].names == ("Ørsted", "#2")


def test_inertial_columns_and_unused_ones(save):
    text = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,mass\n7000,0,0,0,7.5,0,20\n"
    with pytest.warns(InputWarning, match="not used: mass"):
        states, _ = read_states(save("a.csv", text))
    assert isinstance(states, EciStates)
    assert (states.names, states.rows.tolist()) == (None, [[7e6, 0, 0, 0, 7500, 0]])
