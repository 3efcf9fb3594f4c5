/* The line protocol for a solver in C or C++:
 *
 *     stars_run run = {0};
 *     while (stars_next(&run)) { ... stars_f(&run, x) ... stars_answer(&run, x); }
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define STARS_MOST_OPTIONS 64

typedef struct {
    int n, option_count;
    long budget, seed;
    double *x0, *lower, *upper;
    int stopped; /* The budget is spent. Nothing more is sent in this run. */
    char names[STARS_MOST_OPTIONS][64], values[STARS_MOST_OPTIONS][256];
    FILE *in, *out;
} stars_run;

static inline void stars_check(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "stars_client.h: cannot read %s\n", what);
        exit(1);
    }
}

static inline void stars_read(stars_run *run, double **vector) {
    *vector = (double *)realloc(*vector, run->n * sizeof(double));
    for (int i = 0; i < run->n; i++) stars_check(fscanf(run->in, "%lf", *vector + i) == 1, "a vector");
}

/* Read the next run. Returns 0 if there is none. */
static inline int stars_next(stars_run *run) {
    char word[64];
    if (!run->in) {
        stars_check(getenv("STARS_IN") && getenv("STARS_OUT"), "STARS_IN and STARS_OUT");
        run->in = fopen(getenv("STARS_IN"), "r");
        run->out = fopen(getenv("STARS_OUT"), "w");
        stars_check(run->in && run->out, "the pipes");
    }
    run->stopped = run->option_count = 0;
    while (fscanf(run->in, "%63s", word) == 1) {
        if (!strcmp(word, "start")) return 1;
        if (!strcmp(word, "run"))
            stars_check(fscanf(run->in, "%d %ld %ld", &run->n, &run->budget, &run->seed) == 3, word);
        if (!strcmp(word, "x0")) stars_read(run, &run->x0);
        if (!strcmp(word, "lower")) stars_read(run, &run->lower);
        if (!strcmp(word, "upper")) stars_read(run, &run->upper);
        if (!strcmp(word, "option")) {
            int k = run->option_count++;
            stars_check(k < STARS_MOST_OPTIONS, "so many options");
            stars_check(fscanf(run->in, "%63s %255[^\n]", run->names[k], run->values[k]) == 2, word);
        }
        for (int c = 0; c != '\n' && c != EOF;) c = getc(run->in);
    }
    return 0;
}

/* An option as a number. `true` is 1, and `false` is 0. */
static inline double stars_option(const stars_run *run, const char *name, double otherwise) {
    for (int k = 0; k < run->option_count; k++)
        if (!strcmp(run->names[k], name))
            return strcmp(run->values[k], "true") ? atof(run->values[k]) : 1;
    return otherwise;
}

static inline void stars_send(stars_run *run, const char *word, const double *x, const char *more) {
    if (run->stopped) return;
    fputs(word, run->out);
    for (int i = 0; i < run->n; i++) fprintf(run->out, " %.17g", x[i]);
    fprintf(run->out, " %s\n", more);
    fflush(run->out);
}

/* One noisy value. Once the budget is spent, it is NaN and run->stopped is set. */
static inline double stars_f(stars_run *run, const double *x) {
    char reply[64];
    stars_send(run, "f", x, "");
    run->stopped = run->stopped || fscanf(run->in, "%63s", reply) != 1 || !strcmp(reply, "stop");
    return run->stopped ? NAN : atof(reply);
}

/* `numbers` is "", or text such as "radius=0.5 samples=25". */
static inline void stars_report(stars_run *run, const double *x, const char *numbers) {
    stars_send(run, "report", x, numbers);
}

static inline void stars_answer(stars_run *run, const double *x) { stars_send(run, "answer", x, ""); }
