"""The one table of old and new names. `old_names.py` makes the old ones importable.

A key is a module, or `module:name`. A value without a name keeps the key's name.
"""

MOVED = {
    "pqnet.cli.meter_options:MeterOptions": "pqnet.measuring.options",
    "pqnet.cli.recording_text:NOT_MEASURED": "pqnet.measuring.numbers",
    "pqnet.cli.recording_text:duration": "pqnet.measuring.numbers",
    "pqnet.cli.recording_text:figure": "pqnet.measuring.numbers",
    "pqnet.cli.recording_text:fixed": "pqnet.measuring.numbers",
    "pqnet.demo.run:Outcome": "pqnet.demo.run:DemoResult",
    "pqnet.demo.stage": "pqnet.demo.week",
    "pqnet.demo.stage:Recording": "pqnet.demo.week:AgentInput",
    "pqnet.demo.stage:Stage": "pqnet.demo.week:DemoWeek",
    "pqnet.flicker_plot": "pqnet.measuring.plot",
    "pqnet.services": "pqnet.embedded",
    "pqnet.services.data_folder": "pqnet.embedded.data_folder",
    "pqnet.services.postgres": "pqnet.embedded.postgres",
    "pqnet.services.server": "pqnet.embedded.server",
    "pqnet.services.unprivileged": "pqnet.embedded.unprivileged",
    "pqnet.services.valkey": "pqnet.embedded.valkey",
    "pqnet_central.analysis.compliance.series:Series": "pqnet_central.analysis.compliance.series:WeekSeries",
    "pqnet_central.analysis.location.component": "pqnet_central.analysis.location.identification.matching",
    "pqnet_central.analysis.location.component:Component": (
        "pqnet_central.analysis.location.identification.component"
    ),
    "pqnet_central.analysis.location.component:MOST_BLUR": (
        "pqnet_central.analysis.location.identification.matching:MOST_CROSSTALK"
    ),
    "pqnet_central.analysis.location.component:matched": (
        "pqnet_central.analysis.location.identification.component"
    ),
    "pqnet_central.analysis.location.component:pattern_among": (
        "pqnet_central.analysis.location.identification.component"
    ),
    "pqnet_central.analysis.location.components": (
        "pqnet_central.analysis.location.identification.components"
    ),
    "pqnet_central.analysis.location.cone": "pqnet_central.analysis.location.separation.factorisation",
    "pqnet_central.analysis.location.edges": "pqnet_central.analysis.location.separation.factorisation",
    "pqnet_central.analysis.location.edges:first_guesses": (
        "pqnet_central.analysis.location.separation.factorisation:_initial_factors"
    ),
    "pqnet_central.analysis.location.faces": "pqnet_central.analysis.location.separation.refinement",
    "pqnet_central.analysis.location.faces:fitted_cone": (
        "pqnet_central.analysis.location.separation.refinement:refine"
    ),
    "pqnet_central.analysis.location.faces:plausibility": (
        "pqnet_central.analysis.location.separation.refinement:log_likelihood"
    ),
    "pqnet_central.analysis.location.feeders": "pqnet_central.analysis.location.placement.feeders",
    "pqnet_central.analysis.location.floors": "pqnet_central.analysis.location.identification.background",
    "pqnet_central.analysis.location.floors:with_floor": (
        "pqnet_central.analysis.location.identification.background:with_constant_activity"
    ),
    "pqnet_central.analysis.location.floors:without_tide": (
        "pqnet_central.analysis.location.identification.background:without_common_background"
    ),
    "pqnet_central.analysis.location.in_step": "pqnet_central.analysis.location.identification.correlated",
    "pqnet_central.analysis.location.in_step:explained": (
        "pqnet_central.analysis.location.identification.correlated:in_step"
    ),
    "pqnet_central.analysis.location.lookalikes": "pqnet_central.analysis.location.separation.collinear",
    "pqnet_central.analysis.location.lookalikes:Cone": (
        "pqnet_central.analysis.location.separation.refinement:Factorisation"
    ),
    "pqnet_central.analysis.location.lookalikes:are_alike": (
        "pqnet_central.analysis.location.separation.collinear:are_collinear"
    ),
    "pqnet_central.analysis.location.lookalikes:part_lookalikes": (
        "pqnet_central.analysis.location.separation.collinear:refit_collinear"
    ),
    "pqnet_central.analysis.location.matching": "pqnet_central.analysis.location.identification.matching",
    "pqnet_central.analysis.location.matching:LEAST_BLUR": (
        "pqnet_central.analysis.location.separation.factorisation:LEAST_CROSSTALK"
    ),
    "pqnet_central.analysis.location.mixture": "pqnet_central.analysis.location.separation.mixture",
    "pqnet_central.analysis.location.naming": "pqnet_central.analysis.location.findings.wording",
    "pqnet_central.analysis.location.notices": "pqnet_central.analysis.location.findings.notices",
    "pqnet_central.analysis.location.notices:crowding_notices": (
        "pqnet_central.analysis.location.findings.notices:rank_notices"
    ),
    "pqnet_central.analysis.location.placing": "pqnet_central.analysis.location.placement.buses",
    "pqnet_central.analysis.location.propagation": "pqnet_central.analysis.location.findings.propagation",
    "pqnet_central.analysis.location.readings": "pqnet_central.analysis.location.placement.directions",
    "pqnet_central.analysis.location.readings:Meter": (
        "pqnet_central.analysis.location.placement.directions:DirectionReadings"
    ),
    "pqnet_central.analysis.location.readings:Way": (
        "pqnet_central.analysis.location.placement.directions:Direction"
    ),
    "pqnet_central.analysis.location.readings:chances": (
        "pqnet_central.analysis.location.placement.directions:direction_probabilities"
    ),
    "pqnet_central.analysis.location.readings:meters_of": (
        "pqnet_central.analysis.location.placement.directions:direction_readings"
    ),
    "pqnet_central.analysis.location.responsibility": "pqnet_central.analysis.location.findings.shares",
    "pqnet_central.analysis.location.subspace": "pqnet_central.analysis.location.separation.subspace",
    "pqnet_central.analysis.location.subspace:Readings": (
        "pqnet_central.analysis.location.separation.subspace:PoweredPst"
    ),
    "pqnet_central.analysis.location.twins": "pqnet_central.analysis.location.identification.components",
    "pqnet_central.analysis.location.twins:merge_twins": (
        "pqnet_central.analysis.location.identification.components:_merge_one_pair"
    ),
    "pqnet_central.api.pages.page:Page": "pqnet_central.api.pages.page:WebPage",
    "pqnet_central.api.pages.queries": "pqnet_central.store.overview",
    "pqnet_central.api.pages.queries:current_network": "pqnet_central.store.network",
    "pqnet_central.api.pages.queries:list_events": "pqnet_central.store.event_search",
    "pqnet_central.api.pages.visit": "pqnet_central.api.pages.request",
    "pqnet_central.api.pages.visit:CurrentVisit": "pqnet_central.api.pages.request:CurrentRequest",
    "pqnet_central.api.pages.visit:Paging": "pqnet_central.api.pages.request:Pagination",
    "pqnet_central.api.pages.visit:Visit": "pqnet_central.api.pages.request:PageRequest",
    "pqnet_central.exporters.output": "pqnet_schema.files",
    "pqnet_central.exporters.record_csv:VALUE_COLUMNS": "pqnet_schema.record_columns",
    "pqnet_central.exporters.record_csv:WORD_COLUMNS": "pqnet_schema.record_columns",
    "pqnet_central.importers.aggregation": "pqnet_central.importers.conversion.aggregation",
    "pqnet_central.importers.building": "pqnet_central.importers.conversion.building",
    "pqnet_central.importers.events": "pqnet_central.importers.conversion.events",
    "pqnet_central.importers.first_week": "pqnet_central.services.importing",
    "pqnet_central.importers.first_week:FirstWeek": "pqnet_central.services.imported_weeks",
    "pqnet_central.importers.first_week:first_week": "pqnet_central.services.imported_weeks",
    "pqnet_central.importers.first_week:judge_first_week": "pqnet_central.services.imported_weeks",
    "pqnet_central.importers.importing": "pqnet_central.services.importing",
    "pqnet_central.importers.importing:import_files": "pqnet_central.services.importing:store_files",
    "pqnet_central.importers.intervals:Convention": "pqnet_central.importers.intervals:StampConvention",
    "pqnet_central.importers.meanings": "pqnet_central.importers.column_keys",
    "pqnet_central.importers.meanings:Meaning": "pqnet_central.importers.column_keys:ColumnKey",
    "pqnet_central.importers.pqdif_events": "pqnet_central.importers.pqdif.events",
    "pqnet_central.importers.pqdif_events:read_courses": (
        "pqnet_central.importers.pqdif.events:read_profiles"
    ),
    "pqnet_central.importers.pqdif_file": "pqnet_central.importers.pqdif.reader",
    "pqnet_central.importers.pqdif_meanings": "pqnet_central.importers.pqdif.channels",
    "pqnet_central.importers.pqdif_meanings:FLAG_CHANNEL": "pqnet_schema.pqdif.quantities",
    "pqnet_central.importers.pqdif_meanings:IDENTIFIERS": "pqnet_schema.pqdif.quantities",
    "pqnet_central.importers.pqdif_meanings:PHASES": "pqnet_schema.pqdif.quantities",
    "pqnet_central.importers.pqdif_meanings:UNITS": "pqnet_schema.pqdif.quantities",
    "pqnet_central.importers.preparation": "pqnet_central.importers.conversion.preparation",
    "pqnet_central.importers.reading:Course": "pqnet_central.importers.reading:RmsProfile",
    "pqnet_central.importers.reading:Reading": "pqnet_central.importers.reading:ParsedFile",
    "pqnet_central.importers.record_csv": "pqnet_central.importers.tabular.record_csv",
    "pqnet_central.importers.screening": "pqnet_central.importers.conversion.screening",
    "pqnet_central.importers.screening:LONGEST_DIP": "pqnet_central.analysis.compliance.flagging",
    "pqnet_central.importers.screening:overlapped": "pqnet_central.analysis.compliance.derived_flags",
    "pqnet_central.importers.table_times": "pqnet_central.importers.tabular.times",
    "pqnet_central.importers.tabular.columns:Columns": (
        "pqnet_central.importers.tabular.columns:TableColumns"
    ),
    "pqnet_central.importers.tabular.columns:Wanted": (
        "pqnet_central.importers.tabular.columns:WantedColumns"
    ),
    "pqnet_central.importers.tabular.numbers": "pqnet_schema.tables.numbers",
    "pqnet_central.importers.tabular.sheets": "pqnet_schema.tables.sheets",
    "pqnet_central.importers.tabular.sheets:MAX_TITLE_ROWS": "pqnet_central.importers.tabular.headers",
    "pqnet_central.importers.tabular.sheets:Table": "pqnet_schema.tables.sheets:SheetTable",
    "pqnet_central.importers.tabular.sheets:likely_header": "pqnet_central.importers.tabular.headers",
    "pqnet_central.importers.tabular.workbooks": "pqnet_schema.tables.workbooks",
    "pqnet_central.importers.targets": "pqnet_central.importers.conversion.targets",
    "pqnet_central.importers.vendor_table": "pqnet_central.importers.tabular.reader",
    "pqnet_central.importers.vendors.layout:Layout": "pqnet_central.importers.vendors.layout:VendorLayout",
    "pqnet_central.importers.vendors.mapping:Target": "pqnet_central.importers.vendors.mapping:MappedColumn",
    "pqnet_central.importers.vendors.names": "pqnet_central.importers.vendors.headings",
    "pqnet_central.importers.vendors.plain": "pqnet_central.importers.vendors.layout",
    "pqnet_central.importers.voltages": "pqnet_central.importers.conversion.voltages",
    "pqnet_central.jobs.assessment": "pqnet_central.services.assessment",
    "pqnet_central.jobs.assessment:JOBS": "pqnet_central.jobs.registry:ASSESSMENT_JOBS",
    "pqnet_central.jobs.location": "pqnet_central.services.location",
    "pqnet_central.jobs.location:JOBS": "pqnet_central.jobs.registry:LOCATION_JOBS",
    "pqnet_central.jobs.protocol:Clock": "pqnet_central.store.work",
    "pqnet_central.jobs.protocol:Work": "pqnet_central.store.work",
    "pqnet_central.jobs.reporting": "pqnet_central.jobs.registry",
    "pqnet_central.jobs.reporting:JOBS": "pqnet_central.jobs.registry:REPORTING_JOBS",
    "pqnet_central.jobs.retention": "pqnet_central.jobs.registry",
    "pqnet_central.jobs.retention:JOBS": "pqnet_central.jobs.registry:RETENTION_JOBS",
    "pqnet_central.jobs.running:Failure": "pqnet_central.store.job_runs",
    "pqnet_central.jobs.running:forget_failure": "pqnet_central.store.job_runs",
    "pqnet_central.jobs.running:load_failures": "pqnet_central.store.job_runs",
    "pqnet_central.jobs.settings": "pqnet_central.store.work",
    "pqnet_central.jobs.settings:scheduler_period": "pqnet_central.jobs.scheduler",
    "pqnet_central.jobs.surveying": "pqnet_central.services.survey",
    "pqnet_central.jobs.surveying:Track": "pqnet_central.services.survey:_Track",
    "pqnet_central.reports.figures.grid:Busbar": "pqnet_central.reports.figures.grid:DiagramBus",
    "pqnet_central.reports.figures.grid:Grid": "pqnet_central.reports.figures.grid:Diagram",
    "pqnet_central.reports.figures.grid:Link": "pqnet_central.reports.figures.grid:DiagramBranch",
    "pqnet_central.reports.figures.timelines:Timeline": "pqnet_central.reports.figures.timelines:TimeAxis",
    "pqnet_central.reports.figures.timelines:Trace": "pqnet_central.reports.figures.timelines:PlottedSeries",
    "pqnet_central.reports.issuing": "pqnet_central.services.report_revisions",
    "pqnet_central.reports.loading": "pqnet_central.services.report_inputs",
    "pqnet_central.reports.mail:RefusedError": "pqnet_central.reports.mail:MailRefusedError",
    "pqnet_central.reports.making": "pqnet_central.services.reporting",
    "pqnet_central.reports.weeks": "pqnet_central.services.options",
    "pqnet_central.rules.catalogue:current_digests": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:find_rules": "pqnet_central.services.rules",
    "pqnet_central.rules.catalogue:keep_built_in": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:kept_text": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:load_rules": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:rule_names": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:rules_text": "pqnet_central.store.rules",
    "pqnet_central.rules.catalogue:store_rules": "pqnet_central.store.rules",
    "pqnet_central.store.assessments:Standing": "pqnet_central.store.assessments:AssessmentState",
    "pqnet_central.store.assessments:load_standing": "pqnet_central.store.assessments:load_state",
    "pqnet_central.store.batches": "pqnet_central.services.ingest",
    "pqnet_central.store.campaigns:Moment": "pqnet_central.services.campaigns",
    "pqnet_central.store.campaigns:read_campaign": "pqnet_central.services.campaigns",
    "pqnet_central.store.outcomes:Outcome": "pqnet_central.store.outcomes:StoreOutcome",
    "pqnet_central.store.reports:Issue": "pqnet_central.store.reports:ReportRevision",
    "pqnet_central.store.reports:confirm_issue": "pqnet_central.store.reports:confirm_revision",
    "pqnet_central.store.reports:latest_issue": "pqnet_central.store.reports:latest_revision",
    "pqnet_central.store.reports:list_issues": "pqnet_central.store.reports:list_revisions",
    "pqnet_central.store.reports:load_file": "pqnet_central.services.issued_files",
    "pqnet_central.store.reports:store_issue": "pqnet_central.store.reports:store_revision",
    "pqnet_central.store.spool_import": "pqnet_central.services.ingest",
    "pqnet_edge.agent.link:Link": "pqnet_edge.agent.link:CentreLink",
    "pqnet_edge.agent.link:RefusedError": "pqnet_edge.agent.link:CentreRefusedError",
    "pqnet_edge.agent.sender:Health": "pqnet_edge.agent.sender:MeteringStatus",
    "pqnet_edge.busbar": "pqnet_edge.meter.multi_feeder",
    "pqnet_edge.busbar:Busbar": "pqnet_edge.meter.multi_feeder:MultiFeederMeter",
    "pqnet_edge.clock": "pqnet_edge.meter.clock",
    "pqnet_edge.clock:Clock": "pqnet_edge.meter.clock:SampleClock",
    "pqnet_edge.dsp.fir": "pqnet_edge.dsp.envelope",
    "pqnet_edge.dsp.lanes": "pqnet_edge.dsp.simd",
    "pqnet_edge.dsp.tape": "pqnet_edge.dsp.sliding_buffer",
    "pqnet_edge.dsp.tape:Tape": "pqnet_edge.dsp.sliding_buffer:SlidingBuffer",
    "pqnet_edge.events.capture": "pqnet_edge.meter.event_capture",
    "pqnet_edge.events.disturbance:Columns": "pqnet_edge.events.disturbance:HalfCycleValues",
    "pqnet_edge.events.disturbance:Disturbance": "pqnet_edge.events.disturbance:DetectedEvent",
    "pqnet_edge.events.finder": "pqnet_edge.meter.event_finder",
    "pqnet_edge.flicker.impedance:Supply": "pqnet_edge.flicker.impedance:SupplyModel",
    "pqnet_edge.inputs": "pqnet_edge.meter.inputs",
    "pqnet_edge.intervals": "pqnet_edge.meter.intervals",
    "pqnet_edge.layout": "pqnet_edge.meter.layout",
    "pqnet_edge.layout:Feeder": "pqnet_edge.meter.layout:FeederRows",
    "pqnet_edge.layout:Layout": "pqnet_edge.meter.layout:ChannelLayout",
    "pqnet_edge.measurement": "pqnet_edge.meter.measurement",
    "pqnet_edge.measurement:FrequencyReading": "pqnet_edge.events.excursions",
    "pqnet_edge.measurement:Series": "pqnet_edge.meter.measurement:PhaseSeries",
    "pqnet_edge.meter:Meter": "pqnet_edge.meter.meter",
    "pqnet_edge.meter:measure": "pqnet_edge.meter.meter",
    "pqnet_edge.record_fields": "pqnet_edge.meter.record_fields",
    "pqnet_edge.sequence": "pqnet_edge.meter.windowing",
    "pqnet_edge.sequence:WindowSequence": "pqnet_edge.meter.windowing:Windowing",
    "pqnet_edge.settings": "pqnet_edge.meter.settings",
    "pqnet_edge.signals": "pqnet_edge.meter.signals",
    "pqnet_edge.sources.audio": "pqnet_edge.sources.formats.audio",
    "pqnet_edge.sources.calibration": "pqnet_edge.sources.setup.calibration",
    "pqnet_edge.sources.capture": "pqnet_edge.sources.formats.sampled_values.capture",
    "pqnet_edge.sources.comtrade": "pqnet_edge.sources.formats.comtrade.reader",
    "pqnet_edge.sources.comtrade_config": "pqnet_edge.sources.formats.comtrade.config",
    "pqnet_edge.sources.comtrade_data": "pqnet_edge.sources.formats.comtrade.data",
    "pqnet_edge.sources.comtrade_times": "pqnet_edge.sources.formats.comtrade.times",
    "pqnet_edge.sources.comtrade_writer": "pqnet_schema.comtrade_writer",
    "pqnet_edge.sources.delimited": "pqnet_edge.sources.formats.delimited.reader",
    "pqnet_edge.sources.delimited_layout": "pqnet_edge.sources.formats.delimited.layout",
    "pqnet_edge.sources.delimited_layout:Column": (
        "pqnet_edge.sources.formats.delimited.layout:DelimitedColumn"
    ),
    "pqnet_edge.sources.delimited_layout:Layout": (
        "pqnet_edge.sources.formats.delimited.layout:DelimitedLayout"
    ),
    "pqnet_edge.sources.feeders": "pqnet_edge.sources.setup.feeders",
    "pqnet_edge.sources.formats:main_file": "pqnet_edge.sources.formats.detection",
    "pqnet_edge.sources.formats:open_recording": "pqnet_edge.sources.formats.detection",
    "pqnet_edge.sources.names": "pqnet_edge.sources.setup.names",
    "pqnet_edge.sources.nominal": "pqnet_edge.sources.setup.nominal",
    "pqnet_edge.sources.pqdif": "pqnet_edge.sources.formats.pqdif",
    "pqnet_edge.sources.probe": "pqnet_edge.sources.setup.probe",
    "pqnet_edge.sources.recording:Channel": "pqnet_edge.sources.recording:AnalogChannel",
    "pqnet_edge.sources.rms_log": "pqnet_edge.sources.formats.rms_log",
    "pqnet_edge.sources.sampled_value_frames": "pqnet_edge.sources.formats.sampled_values.frames",
    "pqnet_edge.sources.sampled_values": "pqnet_edge.sources.formats.sampled_values.data_sets",
    "pqnet_edge.sources.selection": "pqnet_edge.sources.setup.selection",
    "pqnet_edge.sources.setup:HIGHEST_RATE": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.setup:MOST_PROBES": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.setup:Setup": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.setup:measuring_rate": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.setup:start_of": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.setup:work_out": "pqnet_edge.sources.setup.meter_setup",
    "pqnet_edge.sources.tdms": "pqnet_edge.sources.formats.tdms",
    "pqnet_edge.sources.text_table": "pqnet_edge.sources.formats.text_table",
    "pqnet_edge.sources.timeline:Timeline": "pqnet_edge.sources.timeline:SampleTimes",
    "pqnet_edge.spool:DEFAULT_MAX_BYTES": "pqnet_edge.spool.queue",
    "pqnet_edge.spool:MAX_PARCEL_BYTES": "pqnet_edge.spool.queue:MAX_OUTGOING_BYTES",
    "pqnet_edge.spool:Spool": "pqnet_edge.spool.queue",
    "pqnet_edge.spool:log": "pqnet_edge.spool.queue",
    "pqnet_edge.spool_file": "pqnet_edge.spool.file",
    "pqnet_edge.spool_packing": "pqnet_edge.spool.items",
    "pqnet_edge.spool_parcels": "pqnet_edge.spool.items",
    "pqnet_edge.spool_parcels:Parcel": "pqnet_edge.spool.items:OutgoingBatch",
    "pqnet_edge.spool_status": "pqnet_edge.spool.queue",
    "pqnet_edge.stretch": "pqnet_edge.meter.pipeline",
    "pqnet_edge.stretch:Batch": "pqnet_edge.meter.pipeline:MeasuredBatch",
    "pqnet_edge.stretch:Stretch": "pqnet_edge.meter.pipeline:Pipeline",
    "pqnet_edge.totals": "pqnet_edge.meter.aggregator",
    "pqnet_edge.totals:Totals": "pqnet_edge.meter.aggregator:Aggregator",
    "pqnet_edge.traces": "pqnet_edge.meter.traces",
    "pqnet_schema.pqdif.model:Source": "pqnet_schema.pqdif.model:Instrument",
}
