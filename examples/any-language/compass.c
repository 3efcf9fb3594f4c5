/* Compass search with a step for each variable, as in compass_search.m and compass.py.
 * To build it: cc -O2 -o compass compass.c -lm
 */
#include "stars_client.h"

static void compass(stars_run *run) {
    int n = run->n, i = run->seed % n;
    double *x = run->x0, best = stars_f(run, x), steps[n];
    char numbers[64];
    for (int j = 0; j < n; j++) steps[j] = stars_option(run, "step", 0.1) * fmax(1, fabs(x[j]));
    for (long spent = 1; spent < run->budget; spent++, i = (i + 1) % n) {
        double before = x[i];
        x[i] = fmin(fmax(before + steps[i], run->lower[i]), run->upper[i]);
        double value = stars_f(run, x);
        if (value < best) {
            best = value;
            steps[i] *= 2;
            snprintf(numbers, sizeof numbers, "step=%.17g", fabs(steps[i]));
            stars_report(run, x, numbers);
        } else {
            x[i] = before;
            steps[i] *= -0.5;
        }
    }
    stars_answer(run, x);
}

int main(void) {
    stars_run run = {0};
    while (stars_next(&run)) compass(&run);
    return 0;
}
