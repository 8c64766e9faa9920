site_name: gpformula
site_description: Bayesian regression with Gaussian processes, written as one-line formulas
use_directory_urls: false

theme:
  name: readthedocs
extra_css: [site.css]
hooks: [scripts/site_hooks.py]

nav:
  - Overview: index.md
  - Gallery:
      - All examples: gallery/index.md
      - Getting started: gallery/01_getting_started.md
      - Longitudinal data: gallery/02_longitudinal.md
      - A seasonal series: gallery/03_forecast.md
      - A smooth map: gallery/04_map.md
      - Counts, classes and survival: gallery/05_counts_classes_survival.md
      - Priors and checks: gallery/06_priors_and_checks.md
      - A long forecast: gallery/07_carbon_dioxide.md
      - A rough map: gallery/08_rough_map.md
      - Disease mapping: gallery/09_disease_map.md
      - Model reduction: gallery/10_model_reduction.md
      - Coming from mgcv: gallery/11_from_mgcv.md
      - Centiles: gallery/12_centiles.md
      - An abundance index: gallery/13_abundance_index.md
      - Dose and response: gallery/14_dose_response.md
      - Survival: gallery/15_survival.md
  - Models:
      - Formulas: formulas.md
      - Non-linear and monotone: nonlinear.md
      - Fine detail: fine-detail.md
      - Space and time: space-time.md
      - Families: families.md
      - Survival: survival.md
      - Priors: priors.md
      - Data: data.md
  - Fits:
      - Results: results.md
      - Diagnostics: diagnostics.md
      - Comparing: comparing.md
      - scikit-learn: scikit-learn.md
      - Saved fits: saved-fits.md
      - Samplers and back ends: backends.md
  - Reference:
      - Migrating: migrating.md
      - API: api.md
  - Background:
      - Mathematics: mathematics.md
      - Performance: performance.md
      - Validation: validation.md
      - Architecture: architecture.md
      - Sources: sources.md

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
