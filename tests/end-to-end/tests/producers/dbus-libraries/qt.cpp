// QtDBus, through the proxies that qdbusxml2cpp makes. The test puts those of every interface in generated.cpp.
#include "common.h"
#include "generated.cpp"

using Descriptors = QList<QDBusUnixFileDescriptor>;

template <typename Reply> Reply finished(Reply reply) {
    reply.waitForFinished();
    if (reply.isError())
        errx(1, "%s", qPrintable(reply.error().message()));
    return reply;
}

int main(int argc, char **argv) {
    QCoreApplication application(argc, argv);
    qDBusRegisterMetaType<Descriptors>();
    qDBusRegisterMetaType<QList<Descriptors>>();
    QDBusConnection bus = QDBusConnection::connectToBus(getenv("IMAGEPIPE_ADDRESS"), "imagepipe");
    OrgImagepipeAllocator1Interface allocator(NAME, PATH, bus);
    OrgImagepipeImagePipe2Interface pipe(NAME, PATH, bus);
    OrgImagepipeLayer1Interface layer(NAME, PATH, bus);
    QObject::connect(&layer, &OrgImagepipeLayer1Interface::Feedback,
                     [](qulonglong id, const QVariantMap &outcome) { report(id, outcome["shown"].toBool()); });

    auto one = [](int descriptor) { return Descriptors{QDBusUnixFileDescriptor(descriptor)}; };
    QString token = finished(allocator.ImportCollection(QList<Descriptors>() << one(picture(0xa0b0c0))));
    finished(pipe.AddBufferCollection(1, token));
    finished(pipe.AddImage(1, 1, 0, {{"coded_width", SIDE}, {"coded_height", SIDE}, {"pixel_format", XRGB8888}}));
    finished(layer.Present(1, 0, one(eventfd(1, 0)), one(eventfd(0, 0)), {{"feedback", qulonglong(FEEDBACK)}}));
    return application.exec();
}
