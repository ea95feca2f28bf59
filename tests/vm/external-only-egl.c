/* Stands in for libEGL.so.1, and lists modifiers as NVIDIA's driver is reported to: linear is external-only. All else
 * is the system's, which the test links to as system-egl.so. */
#include <dlfcn.h>
#include <stdint.h>
#include <string.h>

static unsigned query(void *display, int format, int room, uint64_t *modifiers, unsigned *external_only, int *count) {
    static const uint64_t all[] = {0x0300000000606014, 0x0300000000e08014, 0};
    *count = room == 0 || room > 3 ? 3 : room;
    for (int i = 0; i < room && i < 3; i++) {
        modifiers[i] = all[i];
        external_only[i] = i > 0;
    }
    return 1;
}

void *eglGetProcAddress(const char *name) {
    void *(*find)(const char *) = dlsym(dlopen("system-egl.so", RTLD_LAZY), "eglGetProcAddress");
    return strcmp(name, "eglQueryDmaBufModifiersEXT") ? find(name) : query;
}
