/* A plant needs 20 machines running. Broken ones wait for a mechanic, and spares stand in for them.
 * How many spares and mechanics make a day cheapest? It prints the cost per day of each replication.
 *
 *     cc -O2 -o repair_shop repair_shop.c -lm
 *     simtell run study.json --jobs 2 -- ./repair_shop {spares} {mechanics} {replications} {seed}
 */
#define _XOPEN_SOURCE 600
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { MACHINES = 20, WARM_UP_DAYS = 100, DAYS = 1000 };
static const double BREAKDOWNS_PER_DAY = 0.1, REPAIRS_PER_DAY = 0.5;
static const double SPARE_COST = 15, MECHANIC_COST = 80, SHORTAGE_COST = 250;

static double daily_cost(int spares, int mechanics) {
    double now = -WARM_UP_DAYS, machine_days_short = 0;
    int broken = 0;
    while (now < DAYS) {
        int missing = broken > spares ? broken - spares : 0;
        double breakdowns = BREAKDOWNS_PER_DAY * (MACHINES - missing);
        double repairs = REPAIRS_PER_DAY * (broken < mechanics ? broken : mechanics);
        double next = now - log(1 - drand48()) / (breakdowns + repairs);
        machine_days_short += missing * fmax(0, fmin(next, DAYS) - fmax(now, 0));
        broken += drand48() * (breakdowns + repairs) < breakdowns ? 1 : -1;
        now = next;
    }
    return SPARE_COST * spares + MECHANIC_COST * mechanics + SHORTAGE_COST * machine_days_short / DAYS;
}

int main(int argc, char **argv) {
    if (argc != 5) {
        fprintf(stderr, "usage: %s SPARES MECHANICS REPLICATIONS SEED\n", argv[0]);
        return 2;
    }
    srand48(atol(argv[4]));
    for (int left = atoi(argv[3]); left > 0; left--)
        printf("%.17g\n", daily_cost(atoi(argv[1]), atoi(argv[2])));
    return 0;
}
