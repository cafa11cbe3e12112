"""Files that are not read are named for what they are."""

import pytest

from dynamics import InputError, InputWarning
from guidance import read_states

STATE = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"
RELATIVE = "r_m,t_m,n_m,vr_m_s,vt_m_s,vn_m_s"


def rows(label, count=3):
    return "".join(f"\n{label.format(k)},7000,{k},0,0,7.5,0" for k in range(count))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("#dV2024  3 20  0  0  0.00000000      96 ORBIT IGS20 FIT  XYZ\n## 2306\n", "an SP3"),
        ("#aP1999 12 31  0  0  0.00000000      96 ORBIT ITR97 FIT  XYZ\n", "an SP3"),
        ("stk.v.12.0\n\nBEGIN Ephemeris\nEphemerisTimePosVel\n0 7e6 0 0 0 7500 0\n", "an STK eph"),
        ("stk.v.12.0\nBEGIN Attitude\n", "an STK file"),
        ("JDTDB, X, Y, Z, VX, VY, VZ\n$$SOE\n", "JPL Horizons"),
        (b"DAF/SPK \x02\x00", "SPICE"),
        ("radius 6378136.3\nend_of_head\n", "ICGEM"),
        ("<!DOCTYPE html><html>Log in</html>", "web page"),
        ("No GP data found", "no element set"),
        (f"time_s,{STATE}" + rows("{}0"), "time series, as time_s changes"),
        (f"t,{STATE}" + rows("{}"), "time series"),
        (f"t_s,{RELATIVE}" + rows("{}"), "time series"),
        (f"MJD,{STATE}" + rows("60000.{}", 20_001), "time series"),
        (f"name,Time (UTCG),{STATE}" + rows("A,20 Mar 2024 12:0{}:00"), "time series"),
        (f"id,epoch,{STATE}" + rows("{0},2024-03-20T12:0{0}:00"), "time series"),
        (f"Zeit,{STATE}" + rows("2024-03-20 12:0{}:00"), "time series"),
        ("time,x,y,z,vx,vy,vz" + rows("{}"), "time series"),
        (rows("2024-03-20T12:0{}:00"), "time series"),
        ("Sat.A1ModJulian Sat.X" + rows("30000.{}").replace(",", " "), "time series"),
    ],
    ids=lambda each: repr(each[:20]),
)
def test_the_refusal_names_the_format(content, name, save):
    with pytest.raises(InputError, match=name):
        read_states(save("a.txt", content))


@pytest.mark.filterwarnings("ignore:.*not used")
def test_a_time_column_does_not_make_a_formation_a_series(save):
    assert len(read_states(save("a.csv", f"time_s,{STATE}" + rows("0")))[0].rows) == 3
    with pytest.warns(InputWarning, match="differ in time_s, but are all taken at one time"):
        states, _ = read_states(save("b.csv", f"name,time_s,{STATE}" + rows("S{0},{0}")))
    assert states.names == ("S0", "S1", "S2")


@pytest.mark.parametrize("suffix", ["json", "csv", "xml", "tle", "omm", "txt"])
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ("No SupGP data found\r\n", "notice, 'No SupGP data found'.*check the query"),
        ("GP data has not updated since your last\ndownload.", "notice, 'GP data has.*two hours"),
        ('Invalid query: "GROUP=cubes&FORMAT=csv"', "notice, .Invalid query.*GROUP=cubes"),
        ('[{"error":"You\'ve violated your query rate limit."}]', "notice, .You've viol.*wait"),
        ('{"error":"You must be logged in to do that"}', "notice, 'You must.*that'.*log in"),
        ('{"Login":"Failed"}', "notice.*Failed.*the login"),
        ('[{"error": "no such class"}]', "notice, 'no such class'"),
        ('<?xml version="1.0"?><xml><error>no such class</error></xml>', "notice, 'no such class'"),
        ('error\n"no such class"\n', "notice.*no such class"),
        ("429 Too Many Requests", "notice, '429 Too Many Requests'"),
        ("error code: 522", "notice, 'error code: 522'"),
        ("Forbidden", "notice, 'Forbidden'"),
        ('<?xml version="1.0"?>\n<html><title>403 - Denied</title>', "web page, '403 - Denied'"),
        ("<h1>Down for maintenance</h1>", "web page, 'Down for maintenance'"),
    ],
    ids=lambda each: each[:12],
)
def test_a_servers_reply_is_quoted_under_any_extension(reply, message, suffix, save):
    with pytest.raises(InputError, match=f"{message}.*download"):
        read_states(save(f"gp.{suffix}", reply))
