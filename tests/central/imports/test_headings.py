import pytest

from pqnet_central.importers.vendors.layout import find_layout


def read_as(*headings):
    layout = find_layout(["Time", *headings])
    found = {index: each.meaning.label for index, each in layout.values.items()}
    return [
        found.get(index, "left" if index in layout.left else "unknown")
        for index in range(1, len(headings) + 1)
    ]


VENDORS = {
    "Chauvin Arnoux": {
        "V2 rms MIN 1/2 période [V]": "u_rms_min_2 (L2-N, V)",
        "U31 rms [V]": "u_rms_3 (L31, V)",
        "A1 rms [A]": "i_rms_1 (A)",
        "AN rms [A]": "left",
        "V1 THDr [% r]": "left",
        "V1 THDf [% f]": "u_thd_1 (L1-N, %)",
        "A1 THDf [% f]": "i_thd_1 (%)",
        "V1 H3 [% f]": "u_h3_1 (L1-N, %)",
        "Vunb (u2) [%]": "u_unbalance (%)",
        "Vunb (IEEE 112) [%]": "left",
    },
    "Accuenergy": {
        "Freq_Hz": "frequency (Hz)",
        "V2": "u_rms_2 (L2-N, V)",
        "Vnavg_V": "left",
        "V12": "u_rms_1 (L12, V)",
        "THD_Vb": "u_thd_2 (L2-N, %)",
        "Har12_Ic": "i_h12_3 (unit not stated)",
        "P1_kW": "active_power_1 (W)",
        "Psum_kW": "left",
    },
    "Circutor": {
        "Tensión máx. L12": "u_rms_max_1 (L12, V)",
        "Tensin mn. L2": "u_rms_min_2 (L2-N, V)",
        "Arm. tensión 3 L1": "u_h3_1 (L1-N, unit not stated)",
        "A THD/d L3": "i_thd_3 (%)",
        "P.Activa III": "left",
    },
    "Schneider ION": {
        "Vln b mean": "u_rms_2 (L2-N, V)",
        "Vll ca": "u_rms_3 (L31, V)",
        "I a": "i_rms_1 (A)",
        "kVAR c": "reactive_power_3 (var)",
        "V1 Total HD": "u_thd_1 (L1-N, %)",
    },
    "SATEC": {"V1 %HD03": "u_h3_1 (L1-N, %)", "V2 Pst": "pst_2 (L2-N)", "kW L3": "active_power_3 (W)"},
    "Pronto": {"Harm 3 of Vbn": "u_h3_2 (L2-N, unit not stated)", "Flicker PST Vcn (V3)": "pst_3 (L3-N)"},
    "Hioki": {
        "AveUrms2": "u_rms_2 (L2-N, V)",
        "MinFreq": "frequency_min (Hz)",
        "I3_Avg[A]": "i_rms_3 (A)",
        "AveUunb": "u_unbalance (%)",
        "AveUharm1(5)": "u_h5_1 (L1-N, unit not stated)",
        "Etime": "left",
    },
    "Metrel": {
        "U23(Med) [V]": "u_rms_2 (L23, V)",
        "U1 a11(Med) [%]": "u_h11_1 (L1-N, %)",
        "THD U2(AvgOn) [%]": "u_thd_2 (L2-N, %)",
        "I2(ProAct) [A]": "i_rms_2 (A)",
        "Pst3(Avg) []": "pst_3 (L3-N)",
    },
    "PQube": {
        "L2-N RMS 1/2 (1-cyc) Min(V)": "u_rms_min_2 (L2-N, V)",
        "L1 Current RMS 1/2 (1-cyc) Avg(A)": "i_rms_1 (A)",
        "P(st) L1 Avg": "pst_1 (L1-N)",
        "TDD-A L3 Avg(%)": "i_tdd_3 (%)",
        "IEC Negative Sequence V Avg(%)": "u_unbalance (%)",
    },
    "Dranetz": {
        "BVrmsAvg[Volts]": "u_rms_2 (L2-N, V)",
        "ABVrmsMin[Volts]": "u_rms_min_1 (L12, V)",
        "AIrmsAvg[Amps]": "i_rms_1 (A)",
    },
    "Kyoritsu or Yokogawa": {
        "AVG_V2[V]": "u_rms_2 (L2-N, V)",
        "AVG_VL2[V]": "u_rms_2 (L23, V)",
        "AVG_Athd2[%][%]": "i_thd_2 (%)",
        "ELAPSED TIME": "left",
    },
    "Janitza": {"Spannung effektiv L2-L3": "u_rms_2 (L23, V)", "Kurzzeit-Flicker L1": "pst_1 (L1-N)"},
    "Sonel": {
        "P L2 avg [kW]": "active_power_2 (W)",
        "P1 L2 avg [kW]": "left",
        "I H 5 L1 avg [A]": "i_h5_1 (A)",
    },
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_vendors_headings(vendor):
    headings = VENDORS[vendor]
    assert dict(zip(headings, read_as(*headings), strict=True)) == headings
    assert find_layout(["Time", *headings]).format == vendor


@pytest.mark.parametrize(
    "heading",
    [
        "Voltage setpoint L1",
        "Flicker L1",
        "THD L1",
        "Status",
        "U L1 [%]",
        "U1 L2",
        "VA",
        "Pst L1 max",
    ],
)
def test_what_is_not_certain_stays_unknown(heading):
    assert read_as("Current L2", heading)[1] == "unknown"


@pytest.mark.parametrize(
    "heading", ["U L2 [°]", "Peak voltage L2", "U2 Σ [V]", "U N-PE", "Voltage avg", "U4"]
)
def test_what_only_looks_like_a_phase_voltage_is_not_read_as_one(heading):
    assert read_as("U L3", heading)[1] in ("left", "unknown")


@pytest.mark.parametrize("name", ["THD", "RMS"])
def test_an_a_beside_a_b_is_a_phase_and_no_current(name):
    assert read_as(f"{name} A", f"{name} B") == ["unknown", "unknown"]


@pytest.mark.parametrize("heading", ["L1-N (V)", "A-N [V]", "L1 (Volts)"])
def test_a_unit_alone_may_name_the_quantity(heading):
    assert read_as(heading) == ["u_rms_1 (L1-N, V)"]


@pytest.mark.parametrize("heading", ["TensiÃ³n L2", "Napiêcie L2", "Tensi?n L2", "GERİLİM L2"])
def test_accents_that_a_code_page_spoiled(heading):
    assert read_as(heading) == ["u_rms_2 (L2-N, V)"]
