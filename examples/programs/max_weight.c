/* Max-weight as a program of its own: it serves the largest queue * capacity.
 * Its Python twin is the built-in max-weight, where every burst succeeds.
 *
 *     cc -O2 -o max_weight max_weight.c
 *     underlay sim paper --policy program --set 'policy.command=["./max_weight"]'
 */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Return the place of the bracket that opens the first list with this key. */
static char *list_at(char *line, const char *key)
{
    char *found = strstr(line, key);
    if (found == NULL) {
        fprintf(stderr, "the line has no %s\n", key);
        exit(1);
    }
    return strchr(found, '[');
}

/* Return the number of the user to serve, from 1, or 0 to leave the slot idle. */
static int choose(char *line)
{
    char *queue = list_at(line, "\"queue\":"), *capacity = list_at(line, "\"capacity\":");
    int best = 0;
    double best_weight = 0;
    for (int user = 1; *queue != ']'; user++) {
        double weight = strtod(queue + 1, &queue) * strtod(capacity + 1, &capacity);
        if (weight > best_weight) {
            best = user;
            best_weight = weight;
        }
    }
    return best;
}

int main(void)
{
    char *line = NULL;
    size_t size = 0;
    if (getline(&line, &size, stdin) < 0) /* the network, which needs no answer */
        return 0;

    for (long asked = 0; getline(&line, &size, stdin) > 0; asked++) {
        if (asked == 0) /* shorter lines are faster */
            printf("{\"user\": %d, \"reads\": [\"queue\", \"capacity\"]}\n", choose(line));
        else
            printf("%d\n", choose(line));
        fflush(stdout);
    }
    free(line);
    return 0;
}
