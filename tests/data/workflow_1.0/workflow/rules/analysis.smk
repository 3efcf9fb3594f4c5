localrules:
    collect,
    problem_table,
    tables,
    figures,
    convergence,
    theory,
    provenance,
    html_report,


rule collect:
    input:
        plan.run_files,
        settings=plan.settings,
    output:
        outputs.runs,
        outputs.profiles,
        outputs.summary,
    log:
        plan.log("collect"),
    conda:
        ENVIRONMENT
    params:
        job=[*plan.command, "collect"],
    message:
        "Collecting the runs"
    shell:
        "{params.job:q} {input.settings:q} 2>{log:q}"


use rule collect as problem_table with:
    input:
        plan.compiled,
        settings=plan.settings,
    output:
        [report(path, category="Tables") for path in outputs.problem_table_files],
    log:
        plan.log("problem_table"),
    params:
        job=[*plan.command, "problem_table"],
    message:
        "Regenerating Table 1"


use rule collect as tables with:
    input:
        outputs.summary,
        outputs.profiles,
        outputs.reference,
        settings=plan.settings,
    output:
        [report(path, category="Tables") for path in outputs.table_files],
    log:
        plan.log("tables"),
    params:
        job=[*plan.command, "tables"],
    message:
        "Writing the tables"


use rule collect as figures with:
    input:
        outputs.summary,
        settings=plan.settings,
    output:
        [report(path, category="Profiles") for path in outputs.figure_files],
    log:
        plan.log("figures"),
    params:
        job=[*plan.command, "figures"],
    message:
        "Drawing the profiles"


use rule collect as convergence with:
    input:
        outputs.summary,
        settings=plan.settings,
    output:
        [report(path, category="Problems") for path in outputs.convergence_files],
    log:
        plan.log("convergence"),
    params:
        job=[*plan.command, "convergence"],
    message:
        "Drawing each problem's progress"


use rule collect as theory with:
    input:
        settings=plan.settings,
    output:
        [report(path, category="Theory") for path in outputs.theory_files],
    log:
        plan.log("theory"),
    params:
        job=[*plan.command, "theory"],
    message:
        "Measuring the theorems (about a minute)"


use rule collect as provenance with:
    input:
        outputs.runs,
        settings=plan.settings,
    output:
        outputs.provenance,
    log:
        plan.log("provenance"),
    params:
        job=[*plan.command, "provenance"],
    message:
        "Recording the provenance"


use rule collect as html_report with:
    input:
        outputs.all_files,
        settings=plan.settings,
    output:
        outputs.report,
    log:
        plan.log("html_report"),
    params:
        job=[*plan.command, "html_report"],
    message:
        "Writing {output}"
