rule settings:
    """Record the config, and remove the tables and figures of an earlier one."""
    input:
        plan.request,
    output:
        plan.settings,
    log:
        plan.log("settings"),
    priority: 1
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Recording the config"
    shell:
        "{params.stars:q} settings 2>{log:q}"


rule collect:
    """Score the runs."""
    input:
        RUN_FILES,
        plan.settings,
    output:
        SCORES,
        SUMMARY,
    log:
        plan.log("collect"),
    localrule: plan.scoring_is_light
    resources:
        runtime=plan.scoring.minutes,
        mem_mb=plan.scoring.memory,
    params:
        stars=plan.stars,
    message:
        "Scoring the runs"
    shell:
        "{params.stars:q} collect 2>{log:q}"


rule problem_table:
    """Regenerate the paper's Table 1."""
    input:
        plan.compiled,
        plan.settings,
    output:
        [report(path, category="Tables") for path in TABLE_1],
    log:
        plan.log("problem_table"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Regenerating Table 1"
    shell:
        "{params.stars:q} problem_table 2>{log:q}"


rule tables:
    """Write the tables."""
    input:
        SUMMARY,
        STUDY / "profiles.csv",
        plan.outputs.reference,
    output:
        [report(path, category="Tables") for path in TABLES + STORED_RESULTS],
    log:
        plan.log("tables"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Writing the tables"
    shell:
        "{params.stars:q} tables 2>{log:q}"


rule figures:
    """Draw the profiles."""
    input:
        SUMMARY,
    output:
        [report(path, category="Profiles") for path in FIGURE_1 + FIGURES],
    log:
        plan.log("figures"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Drawing the profiles"
    shell:
        "{params.stars:q} figures 2>{log:q}"


rule convergence:
    """Draw each problem's progress."""
    input:
        SUMMARY,
    output:
        [report(path, category="Problems") for path in PROBLEM_FIGURES],
    log:
        plan.log("convergence"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Drawing each problem's progress"
    shell:
        "{params.stars:q} convergence 2>{log:q}"


rule theory:
    """Measure the theorems, if the config asks for it (about a minute)."""
    input:
        plan.settings,
    output:
        [report(path, category="Theory") for path in THEORY],
    log:
        plan.log("theory"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Measuring the theorems"
    shell:
        "{params.stars:q} theory 2>{log:q}"


rule provenance:
    """Record the config, the versions and the machine."""
    input:
        STUDY / "runs.csv",
    output:
        STUDY / "provenance.json",
    log:
        plan.log("provenance"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Recording the provenance"
    shell:
        "{params.stars:q} provenance 2>{log:q}"


rule html_report:
    """Put everything on one page."""
    input:
        OUTPUTS,
        SUMMARY,
    output:
        STUDY / "report.html",
    log:
        plan.log("html_report"),
    localrule: True
    params:
        stars=plan.stars,
    message:
        "Writing {output}"
    shell:
        "{params.stars:q} html_report 2>{log:q}"
