"""Keep the module paths of earlier releases importing, and the old names in `names.py`."""

import functools
import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from qiscfa._compat.names import OLD_NAMES, find_old_name

# Each released path within the package, and the modules that now hold its contents.
MOVED: dict[str, tuple[str, ...]] = {
    "_aliases": ("_compat.aliases",),
    "capture.cmos": ("capture.sensors.cmos",),
    "capture.few_frames": ("capture.sensors.few_frames",),
    "capture.jots": ("capture.sensors.jots",),
    "capture.pattern": ("capture.sensors.fixed_pattern",),
    "capture.photon": ("capture.sensors.photon",),
    "capture.quanta": ("capture.sensors.quanta",),
    "capture.relit": ("capture.sensors.gain_override",),
    "capture.sensor": ("capture.sensors.base",),
    "capture.slopes": ("capture.sensors.surrogate_gradient",),
    "cli.atom_report": ("jobs.inspect", "cli.inspect"),
    "cli.cameras": ("jobs.cameras",),
    "cli.design_options": ("options.design",),
    "cli.design_report": ("jobs.design",),
    "cli.destinations": ("cli.groups", "jobs.design", "jobs.inspect"),
    "cli.evaluation_steps": ("jobs.evaluate_outputs",),
    "cli.file_options": ("options.recording",),
    "cli.long_runs": ("cli.output",),
    "cli.options": ("options.common",),
    "cli.recording": ("recordings.process.exposures",),
    "cli.refine": ("cli.design",),
    "data": (),
    "data.arrays": ("files.arrays",),
    "data.camera_raw": ("recordings.formats.raw.read",),
    "data.crops": ("datasets.crops",),
    "data.cubes": ("recordings.read.cubes", "recordings.formats.headerless"),
    "data.decoding": ("files.decoders.decode",),
    "data.div2k": ("datasets.div2k",),
    "data.images": ("files.images",),
    "data.kernels": ("files.delimited",),
    "data.recordings": ("recordings.read.registry", "recordings.process.masks"),
    "data.tables": ("files.delimited",),
    "datasheets.arguments": ("datasheets.settings",),
    "datasheets.efficiencies": ("datasheets.dye_curves",),
    "datasheets.optical": ("datasheets.settings",),
    "datasheets.records": ("datasheets.atoms",),
    "datasheets.sheet": ("datasheets.schema",),
    "demosaic.bilinear": ("demosaic.classical.bilinear",),
    "demosaic.covariance": ("demosaic.linear.covariance",),
    "demosaic.directional": ("demosaic.classical.directional",),
    "demosaic.dlmmse": ("demosaic.classical.dlmmse",),
    "demosaic.frequency": ("demosaic.linear.frequency",),
    "demosaic.least_squares": ("demosaic.linear.least_squares",),
    "demosaic.malvar": ("demosaic.classical.malvar",),
    "demosaic.median": ("demosaic.classical.median",),
    "demosaic.menon": ("demosaic.classical.menon",),
    "demosaic.network.alternatives": ("demosaic.network.extra_estimates",),
    "demosaic.network.dim_light": ("demosaic.network.postprocess",),
    "demosaic.network.exact_readings": ("demosaic.network.postprocess",),
    "demosaic.network.first_version": ("demosaic.network.v1",),
    "demosaic.primaries": ("demosaic.classical.primaries",),
    "demosaic.prior": ("demosaic.linear.prior",),
    "demosaic.total_variation": ("demosaic.admm.total_variation",),
    "demosaic.two_pfc": ("demosaic.classical.two_pfc",),
    "demosaic.unet": ("demosaic.network.unet",),
    "demosaic.wiener": ("demosaic.linear.wiener",),
    "design.breeding": ("design.search.mutation",),
    "design.comparison": ("design.versus_published",),
    "design.constraints": ("design.programs.constraints",),
    "design.convex": ("design.programs.convex",),
    "design.crops": ("design.crop_sets",),
    "design.descent": ("design.search.gradient",),
    "design.designer": ("design.programs.solve",),
    "design.dyes": ("design.dye_palette",),
    "design.evolution": ("design.search.evolution",),
    "design.exposure": ("design.best_gain",),
    "design.families": ("design.search.mutation",),
    "design.forecast": ("design.search.surrogate",),
    "design.limits": ("design.search.filter_sets",),
    "design.measured": ("design.measured_objective",),
    "design.palette": ("design.search.filter_sets",),
    "design.projection": ("design.programs.projection",),
    "design.proposals": ("design.search.initial_atoms",),
    "design.quick": ("design.spectral_objective",),
    "design.race": ("design.search.successive_halving",),
    "design.refinement": ("design.search.refine",),
    "design.sca": ("design.programs.sca",),
    "design.starts": ("design.programs.sca",),
    "design.tiles": ("design.tilings",),
    "devices": ("runtime.devices",),
    "distributed": ("runtime.distributed",),
    "evaluation.batches": ("evaluation.loading",),
    "evaluation.candidates": ("jobs.cameras",),
    "evaluation.chart": ("evaluation.color_chart.measure",),
    "evaluation.diagnosis": ("jobs.doctor",),
    "evaluation.exposure_range": ("evaluation.saturation",),
    "evaluation.gray_patch": ("evaluation.color_chart.noise",),
    "evaluation.lux_sweep": ("evaluation.summary",),
    "evaluation.lux_tables": ("report.tables",),
    "evaluation.patches": ("evaluation.color_chart.scene",),
    "evaluation.protocol": ("evaluation.config",),
    "evaluation.reconstruction": (
        "recordings.process.corrections",
        "recordings.process.bad_pixels",
        "jobs.reconstruct",
    ),
    "evaluation.remarks": ("report.warnings",),
    "evaluation.spectral_scenes": ("color.reflectances",),
    "evaluation.tiles": ("runtime.tiles",),
    "exposure": ("design.best_gain",),
    "figures.conclusion": ("report.conclusion",),
    "figures.crops": ("report.crops",),
    "figures.legend": ("figures.drawing",),
    "figures.markup": ("report.html",),
    "figures.ranking": ("report.page",),
    "figures.report": ("report.page",),
    "figures.settings": ("report.captions",),
    "files.band_folders": ("files.spectral.band_folders",),
    "files.blocks": ("files.lazy_arrays",),
    "files.curve_files": ("files.spectral.curve_formats",),
    "files.curve_tables": ("files.spectral.curve_columns",),
    "files.curves": ("files.spectral.curves",),
    "files.decoding": ("files.decoders.decode",),
    "files.envi": ("files.spectral.envi",),
    "files.kernels": ("files.delimited",),
    "files.named_arrays": ("files.matlab_hdf5",),
    "files.netpbm": ("files.decoders.netpbm",),
    "files.ownership": ("files.overwrite_guard",),
    "files.picture": ("files.decoders.decoded",),
    "files.scenes": ("files.spectral.find",),
    "files.spectral_cubes": ("files.spectral.cubes",),
    "files.tables": ("files.delimited",),
    "files.tiff_pages": ("files.decoders.tiff",),
    "files.tiff_pictures": ("files.decoders.tiff",),
    "files.white_level": ("files.decoders.white_level",),
    "jobs.charts": ("jobs.chart",),
    "jobs.comparison": ("jobs.evaluate",),
    "jobs.protocols": ("jobs.cameras",),
    "jobs.run_folder": ("jobs.evaluate_outputs",),
    "jobs.shot_files": ("jobs.simulate_outputs",),
    "jobs.simulation": ("jobs.simulate",),
    "memo": ("runtime.tensor_cache",),
    "ops.binomial_cpu": ("ops.cpu.binomial",),
    "ops.buffers": ("ops.cpu.buffers",),
    "ops.compare": ("ops.mse_ssim",),
    "ops.counting": ("ops.exact_samplers",),
    "ops.cpu.compare": ("ops.cpu.mse_ssim",),
    "ops.cpu.counting": ("ops.cpu.exact_samplers",),
    "ops.cpu.levels": ("ops.cpu.multilevel_counts",),
    "ops.cpu.wells": ("ops.cpu.cmos_readout",),
    "ops.cuda.compare": ("ops.cuda.mse_ssim",),
    "ops.cuda.counting": ("ops.cuda.exact_samplers",),
    "ops.cuda.levels": ("ops.cuda.multilevel_counts",),
    "ops.cuda.wells": ("ops.cuda.cmos_readout",),
    "ops.fused": ("ops.mse_ssim", "ops.estimate"),
    "ops.fused_cpu": ("ops.cpu.mse_ssim", "ops.cpu.estimate"),
    "ops.jit": ("ops.cpu.jit",),
    "ops.levels": ("ops.multilevel_counts",),
    "ops.periodic_cpu": ("ops.cpu.periodic", "ops.cpu.periodic_gradients"),
    "ops.periodic_op": ("ops.periodic_operators",),
    "ops.simd": ("ops.cpu.simd",),
    "ops.vector_math": ("ops.cpu.vector_math",),
    "ops.wells": ("ops.cmos_readout",),
    "ops.window": ("ops.ssim_window",),
    "options.files": ("options.recording",),
    "options.runs": ("options.commands",),
    "recordings.assumptions": ("recordings.process.camera_model",),
    "recordings.corrections": (
        "recordings.process.corrections",
        "recordings.process.bad_pixels",
        "recordings.process.masks",
    ),
    "recordings.count_range": ("recordings.process.checks",),
    "recordings.cubes": ("recordings.read.cubes",),
    "recordings.develop": ("jobs.reconstruct",),
    "recordings.doubts": ("recordings.read.layout_detection",),
    "recordings.evidence": ("recordings.read.layout_detection",),
    "recordings.exposures": ("recordings.process.exposures",),
    "recordings.formats.camera_raw": ("recordings.formats.raw.read",),
    "recordings.formats.dng_tags": ("recordings.formats.raw.dng",),
    "recordings.formats.raw_colors": ("recordings.formats.raw.calibration",),
    "recordings.formats.raw_levels": ("recordings.formats.raw.calibration",),
    "recordings.highlights": ("recordings.process.highlights",),
    "recordings.parts": ("recordings.read.multi_file",),
    "recordings.readers": ("recordings.read.registry",),
    "recordings.recording": ("recordings.read.types",),
    "recordings.rendering": ("recordings.process.corrections",),
    "recordings.sidecars": ("recordings.read.sidecars",),
    "recordings.stacks": ("recordings.read.axes",),
    "runtime.exporting": ("runtime.torch_private",),
    "runtime.host": ("runtime.devices",),
    "runtime.memo": ("runtime.tensor_cache",),
    "runtime.tracking": ("runtime.progress",),
    "runtime.transforms": ("runtime.torch_private",),
    "srgb": ("colorspace",),
    "storage": ("files.storage",),
    "tensor_files": ("files.tensor_files",),
    "tensors": ("runtime.tensors", "runtime.stage"),
    "tracking": ("runtime.progress",),
}


class _OldPathImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "qiscfa" or path not in MOVED:
            return None
        is_package = any(other.startswith(f"{path}.") for other in MOVED)
        return importlib.util.spec_from_loader(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        paths = MOVED[module.__name__.removeprefix("qiscfa.")]
        homes = [importlib.import_module(f"qiscfa.{path}") for path in paths]
        if len(homes) == 1:  # The module itself, so that patching either name patches both.
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


class _OldNamesFinder(importlib.abc.MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package != "qiscfa" or module not in OLD_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OldNamesLoader(name, spec.loader.path)
        return spec


class _OldNamesLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__.removeprefix("qiscfa.")
        vars(module)["__getattr__"] = functools.partial(find_old_name, path)
        super().exec_module(module)


def install() -> None:
    sys.meta_path.insert(0, _OldNamesFinder())
    sys.meta_path.append(_OldPathImporter())
