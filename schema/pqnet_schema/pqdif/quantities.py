"""Which PQDIF identifiers stand for which of a record's quantities, for reading and for writing."""

from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, Unit
from pqnet_schema.records import Wiring

IDENTIFIERS: dict[str, tuple[int, str]] = {
    "u_rms": (Measured.VOLTAGE, Characteristic.RMS),
    "frequency": (Measured.VOLTAGE, Characteristic.FREQUENCY),
    "u_unbalance": (Measured.VOLTAGE, Characteristic.NEGATIVE_UNBALANCE),
    "u_unbalance_zero": (Measured.VOLTAGE, Characteristic.ZERO_UNBALANCE),
    "u_thd": (Measured.VOLTAGE, Characteristic.THD),
    "u_harmonics": (Measured.VOLTAGE, Characteristic.HARMONIC_GROUP),
    "u_interharmonics": (Measured.VOLTAGE, Characteristic.INTERHARMONIC_GROUP),
    "pst": (Measured.VOLTAGE, Characteristic.PST),
    "plt": (Measured.VOLTAGE, Characteristic.PLT),
    "pinst_max": (Measured.VOLTAGE, Characteristic.PINST_MAX),
    "i_rms": (Measured.CURRENT, Characteristic.RMS),
    "i_unbalance": (Measured.CURRENT, Characteristic.NEGATIVE_UNBALANCE),
    "i_unbalance_zero": (Measured.CURRENT, Characteristic.ZERO_UNBALANCE),
    "i_thd": (Measured.CURRENT, Characteristic.THD),
    "i_harmonics": (Measured.CURRENT, Characteristic.HARMONIC_GROUP),
    "i_interharmonics": (Measured.CURRENT, Characteristic.INTERHARMONIC_GROUP),
    "active_power": (Measured.POWER, Characteristic.ACTIVE_POWER),
    "reactive_power": (Measured.POWER, Characteristic.FUNDAMENTAL_REACTIVE_POWER),
    "apparent_power": (Measured.POWER, Characteristic.APPARENT_POWER),
    "power_factor": (Measured.POWER, Characteristic.POWER_FACTOR),
}
PHASES: dict[int, tuple[int, Wiring]] = {
    Phase.AN: (1, "phase"),
    Phase.BN: (2, "phase"),
    Phase.CN: (3, "phase"),
    Phase.AB: (1, "line"),
    Phase.BC: (2, "line"),
    Phase.CA: (3, "line"),
}
UNITS: dict[int, str] = {
    Unit.NONE: "",
    Unit.VOLTS: "V",
    Unit.AMPS: "A",
    Unit.WATTS: "W",
    Unit.VARS: "var",
    Unit.VA: "VA",
    Unit.HERTZ: "Hz",
    Unit.PERCENT: "%",
    Unit.PER_UNIT: "pu",
}
FLAG_CHANNEL = "Flagged"  # pqnet's own: the standard's flag, and the length of each interval
